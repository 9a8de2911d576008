package main

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/repel-dpp/repel/internal/testcert"
)

func TestEveryServeFlagHasItsVariable(t *testing.T) {
	for _, flag := range kong.Must(&serveCommand{}, serveDefaults(), kong.NoDefaultHelp()).Model.Flags {
		if want := "REPEL_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_")); !slices.Equal(flag.Envs, []string{want}) {
			t.Errorf("--%s has %q, want %s", flag.Name, flag.Envs, want)
		}
	}
}

func TestProcessKeepsSessionsAndStopsOnSIGTERM(t *testing.T) {
	state := t.TempDir()
	var halves string
	for range 2 {
		process := exec.CommandContext(t.Context(), os.Args[0], strings.Fields("serve"+spare)...)
		process.Env = append(os.Environ(), "TEST_AS_REPEL=1", "XDG_STATE_HOME="+state)
		log, err := process.StderrPipe()
		if err != nil {
			t.Fatal(err)
		}
		if err := process.Start(); err != nil {
			t.Fatal(err)
		}
		halves += body(output(t, "sample -n 30 --dim 2 --seed 1 --session s --server", listening(t, log).GRPC))
		if err := process.Process.Signal(syscall.SIGTERM); err != nil {
			t.Fatal(err)
		}
		if err := process.Wait(); err != nil {
			t.Errorf("after SIGTERM: %v", err)
		}
	}
	if whole := body(output(t, "sample -n 60 --dim 2 --seed 1")); halves != whole {
		t.Errorf("30 points, a restart and 30 more gave\n%s\nwant\n%s", halves, whole)
	}
	if _, err := os.Stat(filepath.Join(state, "repel", "repel.db")); err != nil {
		t.Error(err)
	}
}

func TestServeLimitsAndMetrics(t *testing.T) {
	t.Setenv("REPEL_MAX_POINTS", "10")
	s := serve(t, "--store memory --memory-budget 64MiB")
	refused(t, exitFailure, "--max-points", "sample -n 11 --dim 1 --server", s.GRPC)
	reply, err := http.Get("http://" + s.Metrics + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	if page, err := io.ReadAll(reply.Body); err != nil || !strings.Contains(string(page), "repel_memory_budget_bytes 6.7108864e+07") {
		t.Errorf("got %v and\n%s", err, page)
	}
	refused(t, exitFailure, "--listen: ", "serve --store memory"+spare+"--listen", s.GRPC)
	refused(t, exitBadInput, "--listen: ", "serve --store memory"+spare+"--listen", "")
	refused(t, exitBadInput, "--memory-budget: ", "serve --store memory"+spare+"--memory-budget lots")
}

// The default budget of a 100 MiB container is half of it.
func TestSmallContainerHoldsAThousandPoints(t *testing.T) {
	s := serve(t, "--store memory --memory-budget 50MiB")
	if rows := numbers(t, output(t, "sample -n 1000 --dim 10 --seed 1 --server", s.GRPC)); len(rows) != 1000 {
		t.Errorf("got %d points", len(rows))
	}
}

func TestHealth(t *testing.T) {
	s := serve(t, "--store memory")
	t.Setenv("REPEL_LISTEN", strings.Replace(s.GRPC, "127.0.0.1", "0.0.0.0", 1))
	for _, words := range []string{"health", "health --ready", "health --server " + s.GRPC} {
		if got := output(t, words); got != "SERVING\n" {
			t.Errorf("%s printed %q", words, got)
		}
	}
	s.stop()
	refused(t, exitFailure, "Unavailable", "health")
	refused(t, exitFailure, "--server: cannot reach", "sample -n 1 --dim 1 --retry-for 0 --server", s.GRPC)
}

func TestAccess(t *testing.T) {
	const token = "0123456789abcdef"
	host, user := testcert.New(t, "repel.test"), testcert.New(t, "user")
	t.Setenv("REPEL_TLS_CERT", host.File)
	t.Setenv("REPEL_TLS_KEY", host.KeyFile)
	t.Setenv("REPEL_TENANTS_FILE", file(t, "lab "+token+"\n"))
	output(t, "health --listen", serve(t, "--store memory").GRPC)
	output(t, "health --listen", serve(t, "--store memory --tls-client-ca "+host.File).GRPC)

	s := serve(t, "--store memory --tls-client-ca "+user.File)
	identity := " --client-cert " + user.File + " --client-key " + user.KeyFile
	refused(t, exitFailure, "Unavailable", "health --listen", s.GRPC)
	output(t, "health --listen "+s.GRPC+identity)

	sample := "sample -n 1 --dim 1 --retry-for 0 --server " + s.GRPC + " --server-ca " + host.File + identity
	refused(t, exitFailure, "certificate", sample)
	sample += " --server-name repel.test"
	refused(t, exitFailure, "--token-file", sample)
	output(t, sample, "--token-file", file(t, token+"\n"))
	t.Setenv("REPEL_TOKEN", token)
	output(t, sample)
}

func TestSessionTTLTooShortToBeSafeIsRefused(t *testing.T) {
	refused(t, exitFailure, "at least a minute", "serve --store memory --session-ttl 30s"+spare)
}
