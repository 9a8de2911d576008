// Package check validates the Dockerfile and the files under deploy. It is a module of
// its own to keep Kubernetes, Compose and Grafana out of Repel's dependencies.
package check

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var binary = cmp.Or(os.Getenv("REPEL_BINARY"), "../../bin/repel")

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	return output(t, exec.Command(program, args...))
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// checkArguments has repel parse a command line without running it.
func checkArguments(args []string) error {
	return exec.Command(binary, append(slices.Clone(args), "--help")...).Run()
}

func TestUnknownArgumentsAreCaught(t *testing.T) {
	for _, args := range [][]string{{"serv"}, {"health", "--readiness"}} {
		if checkArguments(args) == nil {
			t.Errorf("%q passes", args)
		}
	}
}

// The server ignores a variable that it does not know, so a misspelt one would go unnoticed.
func TestVariablesExist(t *testing.T) {
	variable := regexp.MustCompile(`\bREPEL_\w+`)
	known := variable.FindAllString(run(t, binary, "serve", "--help")+run(t, binary, "health", "--help")+run(t, binary, "sample", "--help"), -1)
	for _, pattern := range []string{"../../Dockerfile", "../../docs/operations.md", "../compose/*.yaml", "../kubernetes/*/*.yaml"} {
		files, _ := filepath.Glob(pattern)
		if len(files) == 0 {
			t.Errorf("no file matches %s", pattern)
		}
		for _, file := range files {
			for _, name := range variable.FindAllString(read(t, file), -1) {
				if !slices.Contains(known, name) {
					t.Errorf("%s: repel does not read %s", file, name)
				}
			}
		}
	}
}
