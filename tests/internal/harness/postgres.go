package harness

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// script is relative to a package of tests, where `go test` runs them.
const script = "../postgres.sh"

// Postgres is a database server of the test's own, which it may crash.
type Postgres struct {
	URL string

	tb  testing.TB
	dir string
}

// StartPostgres starts an empty server, or skips the test if PostgreSQL is not installed.
func StartPostgres(tb testing.TB) *Postgres {
	tb.Helper()
	if exec.Command(script, "installed").Run() != nil {
		tb.Skip("PostgreSQL is not installed")
	}
	dir, err := os.MkdirTemp("", "postgres") //nolint:usetesting // under root the server runs as another user, who cannot enter TempDir
	if err != nil {
		tb.Fatal(err)
	}
	p := &Postgres{tb: tb, dir: dir}
	tb.Cleanup(func() { p.run("remove") })
	p.URL = p.run("start")
	return p
}

// Restart stops the server with no checkpoint, and waits until it has recovered.
func (p *Postgres) Restart() {
	p.tb.Helper()
	p.run("crash")
	p.run("start")
}

func (p *Postgres) run(command string) string {
	p.tb.Helper()
	var stderr strings.Builder
	cmd := exec.Command(script, command, p.dir)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		p.tb.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}
