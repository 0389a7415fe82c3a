package main

import (
	"runtime"
	"runtime/debug"
	"strings"

	cmtversion "github.com/cometbft/cometbft/version"
	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/internal/base/version"
)

type versions struct {
	Version  string `json:"version"`
	Commit   string `json:"commit"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
	ABCI     string `json:"abci"`
	CometBFT string `json:"cometbft"`
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Show the versions of Lifefin and of what it was built with",
		Example: "  lifefin version\n  lifefin version --json",
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		v := versions{
			Version: version.String(), Commit: version.Commit(), Go: runtime.Version(),
			Platform: runtime.GOOS + "/" + runtime.GOARCH, ABCI: cmtversion.ABCISemVer, CometBFT: cometVersion(),
		}
		var f fields
		f.add("lifefin", v.Version)
		f.add("commit", v.Commit)
		f.add("go", v.Go+" "+v.Platform)
		f.add("abci", v.ABCI)
		f.add("cometbft", v.CometBFT)
		return report(cmd.OutOrStdout(), *asJSON, v, f.String())
	}
	return cmd
}

// cometVersion prefers the module's version to the constant, which a patch release may leave as it was.
func cometVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range info.Deps {
			if m.Path == "github.com/cometbft/cometbft" {
				return strings.TrimPrefix(m.Version, "v")
			}
		}
	}
	return cmtversion.TMCoreSemVer
}
