package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/repel-dpp/repel/server"
)

func TestKatibServesUntilInterrupted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	log, stderr := io.Pipe()
	exited := make(chan int, 1)
	go func() {
		exited <- run(ctx, strings.Fields("katib --listen 127.0.0.1:0"), console{nil, io.Discard, stderr})
	}()
	line, _ := bufio.NewReader(log).ReadString('\n')
	go func() { _, _ = io.Copy(io.Discard, log) }()
	defer stderr.Close()
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(line)
	if address == "" {
		t.Fatalf("the service did not start: %q", line)
	}
	output(t, "health --server", address)
	refused(t, exitFailure, "--listen: ", "katib --listen", address)
	interrupt()
	if code := <-exited; code != 0 {
		t.Errorf("katib exited with %d", code)
	}
}

func TestKatibStaysOnLoopbackUnlessAllowed(t *testing.T) {
	if help := output(t, "katib --help"); !strings.Contains(help, "127.0.0.1:6789") {
		t.Errorf("the default address is not in\n%s", help)
	}
	everywhere := &net.TCPAddr{IP: net.IPv6unspecified, Port: 6789}
	if err := new(katibCommand).checkExposure(everywhere); !errors.Is(err, server.ErrExposed) {
		t.Errorf("got %v", err)
	}
	if err := (&katibCommand{AllowUnauthenticated: true}).checkExposure(everywhere); err != nil {
		t.Error(err)
	}
}
