package version

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestVersionComesFromTheBestSource(t *testing.T) {
	vcs := []debug.BuildSetting{{Key: "vcs.revision", Value: "abc"}, {Key: "vcs.modified", Value: "true"}}
	tagged, untagged := debug.Module{Path: module, Version: "v0.3.0"}, debug.Module{Path: module, Version: "(devel)"}
	replaced := debug.Module{Path: module, Version: "v0.3.0", Replace: &debug.Module{Path: "../lifefin"}}
	host := debug.Module{Path: "example.com/app", Version: "v9.0.0"}

	require.Equal(t, "v1.0.0", describe("v1.0.0", &debug.BuildInfo{Main: tagged, Settings: vcs}))
	require.Equal(t, "v0.3.0", describe("", &debug.BuildInfo{Main: tagged, Settings: vcs}))
	require.Equal(t, "abc-dirty", describe("", &debug.BuildInfo{Main: untagged, Settings: vcs}))
	require.Equal(t, "v0.3.0", describe("", &debug.BuildInfo{Main: host, Deps: []*debug.Module{&tagged}, Settings: vcs}))
	require.Equal(t, "devel", describe("", &debug.BuildInfo{Main: host, Deps: []*debug.Module{&replaced}, Settings: vcs}))
	require.Equal(t, "devel", describe("", &debug.BuildInfo{}))
}
