//go:build image

package check

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestImage(t *testing.T) {
	im := buildImage(t, "v1.2.3")
	size := im.size(t)
	t.Logf("the image holds %.1f MB", float64(size)/1e6)
	if size >= 50e6 {
		t.Error("that is not under 50 MB")
	}
	if v := output(t, im.command(nil, "/repel", "version")); !strings.Contains(v, "v1.2.3") {
		t.Errorf("the version is %q", v)
	}
	serve := slices.Concat(im.config.Entrypoint, im.config.Cmd)

	// The default addresses are beyond loopback, so they get a network of their own.
	exposed := im.command(nil, serve...)
	exposed.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	refusal := start(t, exposed)
	eventually(t, "the server refuses to start without authentication", func() bool {
		return strings.Contains(refusal.log(t), "--allow-unauthenticated")
	})
	if refusal.cmd.Wait() == nil {
		t.Error("the refusal ends with status 0")
	}

	const token = "a-token-for-this-test-only"
	tokens := filepath.Join(t.TempDir(), "tokens")
	write(t, tokens, "lab "+token+"\n")
	rpcs, metrics := spareAddress(t), spareAddress(t)
	options := []string{
		"--volume", newVolume(t, im, "/data") + ":/data", "--volume", tokens + ":/run/secrets/tokens:ro",
		"--env", "REPEL_LISTEN=" + rpcs, "--env", "REPEL_METRICS_LISTEN=" + metrics, "--env", "REPEL_TENANTS_FILE=/run/secrets/tokens",
	}
	healthy := func() bool { return im.command(options, im.config.Healthcheck.Test[1:]...).Run() == nil }
	sample := func(n string, flags ...string) string {
		argv := append([]string{"/repel", "sample", "-n", n, "--dim", "3", "--seed", "1"}, flags...)
		_, points, _ := strings.Cut(output(t, im.command([]string{"--env", "REPEL_TOKEN=" + token}, argv...)), "\n")
		return points
	}
	remote := []string{"--server", rpcs, "--session", "kept"}

	server := start(t, im.command(options, serve...))
	eventually(t, "the health check passes", healthy)
	pid := server.innermost()
	if uid := regexp.MustCompile(`Uid:\s+(\d+)`).FindStringSubmatch(read(t, fmt.Sprintf("/proc/%d/status", pid)))[1]; uid != "65532" {
		t.Errorf("the server runs as user %s", uid)
	}
	before := sample("30", remote...)
	if err := syscall.Kill(pid, syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if err := server.cmd.Wait(); err != nil {
		t.Errorf("after SIGTERM: %v", err)
	}
	if healthy() {
		t.Error("the health check passes with no server")
	}

	start(t, im.command(options, serve...))
	eventually(t, "the health check passes after a restart", healthy)
	if got, want := before+"\n"+sample("30", remote...), sample("60"); got != want || strings.Count(got, "\n") != 59 {
		t.Errorf("30 points, a restart and 30 more gave\n%s\nand 60 in one go gave\n%s", got, want)
	}
	checkMonitoring(t, metrics)
}

// newVolume does what Docker does for a new volume: it takes the owner from the image.
func newVolume(t *testing.T, im *image, path string) string {
	t.Helper()
	if _, ok := im.config.Volumes[path]; !ok {
		t.Errorf("the image declares no volume at %s", path)
	}
	dir := t.TempDir()
	run(t, "chown", "--reference", im.root+path, dir)
	return dir
}

// checkMonitoring has Prometheus scrape target, and runs the alerts' and the dashboard's queries.
func checkMonitoring(t *testing.T, target string) {
	t.Helper()
	dir, address := t.TempDir(), spareAddress(t)
	// Another job name, as when pods are found by their annotations.
	edits := strings.NewReplacer("repel:9464", target, "15s", "1s", "job_name: repel", "job_name: pods")
	write(t, dir+"/prometheus.yml", edits.Replace(read(t, "../prometheus/prometheus.yml")))
	write(t, dir+"/alerts.yml", read(t, "../prometheus/alerts.yml"))
	start(t, exec.Command("prometheus", "--config.file", dir+"/prometheus.yml", "--storage.tsdb.path", dir+"/data", "--web.listen-address", address))
	found := func(expression string) bool {
		n, _ := query(address, expression)
		return n > 0
	}
	eventually(t, "Prometheus scrapes the server", func() bool { return found(`sum(repel_points_drawn_total) == 30`) })
	if found(`repel_no_such_metric`) {
		t.Error("a metric that does not exist passes")
	}

	selector := regexp.MustCompile(`\b((?:repel|process)_\w+)(\{[^}]*\})?`)
	metrics := make(map[string]bool)
	queries := slices.AppendSeq(dashboardQueries(t), maps.Values(alerts(t)))
	for _, q := range queries {
		if _, err := query(address, q); err != nil {
			t.Errorf("%s: %v", q, err)
		}
		for _, match := range selector.FindAllStringSubmatch(q, -1) {
			metrics[match[1]] = true
			if !found(match[0]) {
				t.Errorf("no series matches %s", match[0])
			}
		}
	}
	t.Logf("ran %d queries on %d metrics", len(queries), len(metrics))
}

// query returns the number of series that an expression yields.
func query(address, expression string) (int, error) {
	resp, err := http.PostForm("http://"+address+"/api/v1/query", url.Values{"query": {expression}})
	if err != nil {
		return 0, err
	}
	defer resp.Body.Close()
	var reply struct {
		Error string
		Data  struct{ Result []json.RawMessage }
	}
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil {
		return 0, err
	}
	if resp.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("%s: %s", resp.Status, reply.Error)
	}
	return len(reply.Data.Result), nil
}

// A process runs in the background until the test ends.
type process struct {
	cmd     *exec.Cmd
	logFile string
}

func start(t *testing.T, cmd *exec.Cmd) process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	p := process{cmd, log.Name()}
	t.Cleanup(func() {
		if cmd.ProcessState == nil {
			// buildah passes no signal on, but ends when its command does.
			_ = syscall.Kill(p.innermost(), syscall.SIGKILL)
			_ = cmd.Wait()
		}
		if t.Failed() {
			t.Logf("%v:\n%s", cmd, p.log(t))
		}
	})
	return p
}

func (p process) log(t *testing.T) string { return read(t, p.logFile) }

// innermost follows the chain of child processes to its end.
func (p process) innermost() int {
	pid := p.cmd.Process.Pid
	for {
		out, _ := exec.Command("pgrep", "--newest", "--parent", strconv.Itoa(pid)).Output() // fails if there is no child
		child, err := strconv.Atoi(strings.TrimSpace(string(out)))
		if err != nil {
			return pid
		}
		pid = child
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func spareAddress(t *testing.T) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}
