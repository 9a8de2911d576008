package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/csv"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// TestMain also lets a test run this binary as the command, to send it signals.
func TestMain(m *testing.M) {
	if os.Getenv("TEST_AS_REPEL") != "" {
		main()
	}
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "REPEL_") {
			_ = os.Unsetenv(name)
		}
	}
	_ = os.Setenv("GOMEMLIMIT", "off") // or one test's small budget would slow the others
	os.Exit(m.Run())
}

type result struct {
	code           int
	stdout, stderr string
}

// repel runs the command on words, which are split at spaces, and then on whole arguments.
func repel(t *testing.T, words string, args ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	code := run(t.Context(), append(strings.Fields(words), args...), console{strings.NewReader(""), &stdout, &stderr})
	return result{code, stdout.String(), stderr.String()}
}

func output(t *testing.T, words string, args ...string) string {
	t.Helper()
	r := repel(t, words, args...)
	if r.code != 0 {
		t.Fatalf("repel %s %q: exit code %d: %s", words, args, r.code, r.stderr)
	}
	return r.stdout
}

func refused(t *testing.T, code int, message, words string, args ...string) {
	t.Helper()
	if r := repel(t, words, args...); r.code != code || r.stdout != "" || !strings.Contains(r.stderr, message) {
		t.Errorf("repel %s %q: got %+v, want exit code %d, no output and %q", words, args, r, code, message)
	}
}

// body drops the header.
func body(table string) string {
	_, rows, _ := strings.Cut(table, "\n")
	return rows
}

// numbers reads an empty cell as NaN.
func numbers(t *testing.T, table string) (rows [][]float64) {
	t.Helper()
	records, err := csv.NewReader(strings.NewReader(table)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, record := range records[1:] {
		row := make([]float64, len(record))
		for i, cell := range record {
			if row[i], err = strconv.ParseFloat(cmp.Or(cell, "NaN"), 64); err != nil {
				t.Fatal(err)
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func distinct(rows string) map[string]int {
	counts := map[string]int{}
	for row := range strings.Lines(rows) {
		counts[row]++
	}
	return counts
}

func file(t *testing.T, text string) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "points.csv")
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

type running struct {
	Msg, GRPC, Metrics string
	stop               func()
}

const spare = " --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0 --log-format json "

// listening reads a server's log up to its addresses, and discards the rest.
func listening(t *testing.T, log io.Reader) (s running) {
	t.Helper()
	var seen []string
	for lines := bufio.NewScanner(log); s.Msg != "listening"; _ = json.Unmarshal(lines.Bytes(), &s) {
		if !lines.Scan() {
			t.Fatalf("the server did not start: %q", seen)
		}
		seen = append(seen, lines.Text())
	}
	go func() { _, _ = io.Copy(io.Discard, log) }()
	return s
}

func serve(t *testing.T, words string) running {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	log, stderr := io.Pipe()
	exited := make(chan int, 1)
	go func() {
		exited <- run(ctx, strings.Fields("serve"+spare+words), console{nil, io.Discard, stderr})
		_ = stderr.Close()
	}()
	s := listening(t, log)
	s.stop = sync.OnceFunc(func() {
		cancel()
		if code := <-exited; code != 0 {
			t.Errorf("serve exited with %d", code)
		}
	})
	t.Cleanup(s.stop)
	return s
}

func TestHelpAndVersion(t *testing.T) {
	for words, want := range map[string]string{"": "Commands:", "sample --help": "--lengthscale", "version": "repel "} {
		if got := output(t, words); !strings.Contains(got, want) {
			t.Errorf("repel %s printed %q", words, got)
		}
	}
	refused(t, exitBadInput, "unexpected argument", "simple")
}

func TestStandardInputServesOneFlag(t *testing.T) {
	for words, want := range map[string]string{
		"sample -n 1 --param x --candidates - --given -": "--given: cannot read standard input, since --candidates does",
		"predict --param x=0:1 --given - --at -":         "--at: cannot read standard input, since --given does",
	} {
		var stdout, stderr strings.Builder
		code := run(t.Context(), strings.Fields(words), console{strings.NewReader("x,value\n0.2,1\n0.7,2\n"), &stdout, &stderr})
		if code != exitBadInput || stdout.Len() > 0 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: got %d, %q and %q", words, code, &stdout, &stderr)
		}
	}
}
