// Package docs checks the links of the repository's Markdown files.
package docs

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
)

var (
	codeBlock   = regexp.MustCompile("(?ms)^```.*?^```")
	link        = regexp.MustCompile(`(?:\]\(|<img src=")([^\s)"]+)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func prose(files fs.FS, name string) (string, error) {
	text, err := fs.ReadFile(files, name)
	return codeBlock.ReplaceAllString(string(text), ""), err
}

// resolves reports whether a link on a page names a file that exists and, if it has an anchor, a heading there.
// Anchors are spelt as on GitHub.
func resolves(files fs.FS, page, target string) bool {
	name, anchor, hasAnchor := strings.Cut(target, "#")
	if name != "" {
		page = path.Join(path.Dir(page), name)
	}
	if !hasAnchor {
		_, err := fs.Stat(files, page)
		return err == nil
	}
	text, err := prose(files, page)
	return err == nil && slices.ContainsFunc(heading.FindAllStringSubmatch(text, -1), func(h []string) bool {
		return anchor == strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-")
	})
}

// brokenLinks lists the relative links that do not resolve. It passes over hidden directories and virtual environments.
func brokenLinks(t *testing.T, files fs.FS) (broken []string) {
	t.Helper()
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && name != "." {
			if _, err := fs.Stat(files, path.Join(name, "pyvenv.cfg")); err == nil || strings.HasPrefix(entry.Name(), ".") {
				return fs.SkipDir
			}
		}
		if path.Ext(name) != ".md" {
			return nil
		}
		text, err := prose(files, name)
		for _, l := range link.FindAllStringSubmatch(text, -1) {
			if target := l[1]; !strings.Contains(target, "://") && !resolves(files, name, target) {
				broken = append(broken, fmt.Sprintf("%s: %s", name, target))
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return broken
}

func TestLinksResolve(t *testing.T) {
	for _, l := range brokenLinks(t, os.DirFS("../..")) {
		t.Errorf("broken link in %s", l)
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	got := brokenLinks(t, fstest.MapFS{
		"README.md": {Data: []byte(`[a](docs/a.md#health-and-alerts) [b](docs/b.md) [c](docs/a.md#comment) <img src="d.png"> [e](https://example.com)`)},
		"docs/a.md": {Data: []byte("## Health, and `alerts`\n```sh\n# comment\n```\n[up](../README.md) [here](#health-and-alerts) [gone](#gone)")},
	})
	want := []string{"README.md: docs/b.md", "README.md: docs/a.md#comment", "README.md: d.png", "docs/a.md: #gone"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
