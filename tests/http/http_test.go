//go:build http

// Package http checks the HTTP API with other people's clients: curl and Schemathesis.
package http

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/repel-dpp/repel/tests/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func serve(t *testing.T, flags ...string) (address string) {
	address = harness.SpareAddress(t)
	harness.Serve(t, append(flags, "--store", "memory", "--http-listen", address)...)
	return address
}

func run(t *testing.T, name string, args ...string) []byte {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "no_proxy=127.0.0.1")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, out)
	}
	return out
}

// runManual runs the loop of docs/http.md, which leaves the session "bowl", and returns what it prints.
func runManual(t *testing.T, address string) []byte {
	page, err := os.ReadFile("../../docs/http.md")
	if err != nil {
		t.Fatal(err)
	}
	script := regexp.MustCompile("(?s)```sh\n(.*?)```").FindStringSubmatch(string(page))[1]
	return run(t, "sh", "-ec", strings.ReplaceAll(script, "127.0.0.1:8080", address))
}

func TestTheManualsLoopFindsTheMinimum(t *testing.T) {
	out := runManual(t, serve(t))
	var best struct{ Value *float64 }
	// The best of 32 uniform points is this good once in a hundred times.
	if err := json.Unmarshal(out, &best); err != nil || best.Value == nil || *best.Value > 0.01 {
		t.Errorf("got %s (%v)", out, err)
	}
}

func TestSchemathesisFindsNoFault(t *testing.T) {
	address := serve(t, "--max-points", "200", "--max-finite-rank-points", "200", "--max-rank", "64")
	runManual(t, address)
	config, err := filepath.Abs("schemathesis.toml")
	if err != nil {
		t.Fatal(err)
	}
	out := run(t, "schemathesis", "--config-file", config, "run", "http://"+address+"/openapi.json")
	if !strings.Contains(string(out), "Tested: 13") {
		t.Error("not every operation was tested")
	}
	t.Logf("%s", out)
}
