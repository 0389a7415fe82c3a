package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

var (
	markdownFence   = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	markdownCode    = regexp.MustCompile("`[^`]*`")
	markdownLink    = regexp.MustCompile(`\]\(([^)\s]+)[^)]*\)`)
	markdownHeading = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchors    = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchorsOf names a page's headings as GitHub does.
func anchorsOf(prose string) (anchors []string) {
	seen := make(map[string]int)
	for _, heading := range markdownHeading.FindAllStringSubmatch(prose, -1) {
		name := strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprintf("%s-%d", name, seen[name]-1)
		}
		anchors = append(anchors, name)
	}
	return anchors
}

// brokenLinks lists the relative links of the manual that lead to no file, or to no heading in it.
func brokenLinks(t *testing.T, tree fs.FS) (broken []string) {
	top, err := fs.Glob(tree, "*.md")
	require.NoError(t, err)
	docs, err := fs.Glob(tree, "docs/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, docs)
	pages, prose := slices.Concat(top, docs), make(map[string]string)
	for _, page := range pages {
		text, err := fs.ReadFile(tree, page)
		require.NoError(t, err)
		prose[page] = markdownFence.ReplaceAllString(string(text), "")
	}
	for _, page := range pages {
		for _, link := range markdownLink.FindAllStringSubmatch(markdownCode.ReplaceAllString(prose[page], ""), -1) {
			if strings.Contains(link[1], "://") {
				continue
			}
			file, anchor, anchored := strings.Cut(link[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if _, err := fs.Stat(tree, target); err != nil || anchored && !slices.Contains(anchorsOf(prose[target]), anchor) {
				broken = append(broken, page+": "+link[1])
			}
		}
	}
	return broken
}

func TestTheManualsLinksResolve(t *testing.T) {
	require.Empty(t, brokenLinks(t, os.DirFS("../../..")))
}

func TestTheManualsBrokenLinksAreFound(t *testing.T) {
	tree := fstest.MapFS{
		"README.md": {Data: []byte("[a](docs/a.md#the-apps-log) [b](docs/a.md#limits-1) [c](docs) [d](https://example.com)\n" +
			"`f[0](x)` ![e](gone.png) [`f`](docs/a.md#comment) [g](#limits)")},
		"docs/a.md": {Data: []byte("# The app's `log`\n## Limits\n## Limits\n```sh\n# comment\n```\n" +
			"[h](../README.md) [i](#limits) [j](README.md)")},
	}
	require.Equal(t, []string{"README.md: gone.png", "README.md: docs/a.md#comment", "README.md: #limits", "docs/a.md: README.md"},
		brokenLinks(t, tree))
}
