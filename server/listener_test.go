package server

import (
	"context"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// pipeListener accepts the connections that a test sends it.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error {
	close(l)
	return nil
}

func (pipeListener) Addr() net.Addr { return &net.UnixAddr{} }

// The clock is simulated, so the time measured is exact on any machine.
func TestSilentConnectionDoesNotOutlastTheGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := must(New(t.Context(), Config{ShutdownGrace: time.Second}))(t)
		defer s.Close()
		ctx, cancel := context.WithCancel(t.Context())
		listener, served := make(pipeListener), make(chan error)
		go func() { served <- s.Serve(ctx, listener) }()
		near, far := net.Pipe()
		listener <- far
		go io.Copy(io.Discard, near) //nolint:errcheck // ends when the server hangs up
		synctest.Wait()

		began := time.Now()
		cancel()
		if err := <-served; err != nil || time.Since(began) != time.Second {
			t.Errorf("shutdown took %v, and gave %v", time.Since(began), err)
		}
	})
}
