package main

import (
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"
)

func TestLocalServesItsOwnerUntilStdinCloses(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	stdin, toServer := io.Pipe()
	fromServer, stdout := io.Pipe()
	var stderr strings.Builder
	exited := make(chan int, 1)
	go func() {
		exited <- run(t.Context(), []string{"local"}, console{stdin, stdout, &stderr})
		_ = stdout.Close()
	}()
	if _, err := io.WriteString(toServer, "memory\x00"); err != nil {
		t.Fatal(err)
	}
	var access map[string]string
	if err := json.NewDecoder(fromServer).Decode(&access); err != nil {
		t.Fatal(err, stderr.String())
	}
	if !strings.HasPrefix(access["address"], "127.0.0.1:") {
		t.Fatalf("it listens on %q", access["address"])
	}
	if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
		t.Errorf("temporary files: %v, %v", left, err)
	}

	sample := "sample -n 1 --dim 1 --retry-for 0 --server " + access["address"]
	refused(t, exitFailure, "--token-file", sample)
	t.Setenv("REPEL_TOKEN", access["token"])
	output(t, sample)

	_ = toServer.Close()
	if code := <-exited; code != 0 || stderr.Len() > 0 {
		t.Errorf("got exit code %d and %q", code, stderr.String())
	}
}

func TestLocalIsNotForTheShell(t *testing.T) {
	refused(t, exitFailure, "repel.local()", "local")
	if help := output(t, "--help"); strings.Contains(help, "local") {
		t.Errorf("the help offers it:\n%s", help)
	}
}
