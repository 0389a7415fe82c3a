// Package version tells which build of Lifefin this is.
package version

import (
	"cmp"
	"runtime/debug"
)

const module = "github.com/lifefin/lifefin"

// version is set by `make dist`, with -ldflags "-X github.com/lifefin/lifefin/internal/base/version.version=v1.2.3".
var version string

// String returns the release, or else the module's version or the commit, or else "devel".
func String() string { return describe(version, build()) }

// Commit returns the commit of Lifefin that was built, with "-dirty" if files were changed. It is empty if unknown.
func Commit() string { return commit(build()) }

func build() *debug.BuildInfo {
	info, _ := debug.ReadBuildInfo()
	return cmp.Or(info, new(debug.BuildInfo))
}

func describe(release string, info *debug.BuildInfo) string {
	if release != "" {
		return release
	}
	// In a program that embeds a node, Lifefin is a dependency.
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if m.Path != module {
			continue
		}
		if m.Replace != nil {
			m = m.Replace
		}
		if m.Version != "" && m.Version != "(devel)" {
			return m.Version
		}
	}
	return cmp.Or(commit(info), "devel")
}

func commit(info *debug.BuildInfo) string {
	if info.Main.Path != module {
		return "" // The settings describe the embedding program.
	}
	var revision, dirty string
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			revision = s.Value
		case s.Key == "vcs.modified" && s.Value == "true":
			dirty = "-dirty"
		}
	}
	if revision == "" {
		return ""
	}
	return revision + dirty
}
