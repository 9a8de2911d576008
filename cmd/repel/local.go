package main

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/repel-dpp/repel/server"
)

const (
	// localGrace is short because the owner has gone, or is waiting for the server to end.
	localGrace = 20 * time.Millisecond
	// parentInterval is the time between checks that the parent process is still there.
	parentInterval = 500 * time.Millisecond
)

// localCommand is the private server behind Python's repel.local(). The process that starts
// it, its owner, may be from another release, so this exchange must not change:
//
//  1. The owner writes the store to stdin, and then a NUL byte.
//  2. The server writes a localAccess to stdout, as one line of JSON.
//  3. The server ends when stdin closes.
//
// The pipes keep the token, and any password in the store's URL, out of the list of processes.
type localCommand struct{}

type localAccess struct {
	Address string `json:"address"`
	Token   string `json:"token"`
}

func (localCommand) Run(ctx context.Context, con console) (err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go watchParent(ctx, os.Getppid(), stop)

	stdin := bufio.NewReader(con.stdin)
	store, err := stdin.ReadString(0)
	if err != nil {
		return fmt.Errorf("this command is for Python's repel.local(), which names a store on stdin: %w", err)
	}
	go func() {
		_, _ = io.Copy(io.Discard, stdin)
		stop()
	}()

	rpcs, err := listen(ctx, "loopback", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer func() { _ = rpcs.Close() }()
	access := localAccess{Address: rpcs.Addr().String(), Token: rand.Text()}
	srv, err := newLocalServer(ctx, strings.TrimSuffix(store, "\x00"), access.Token)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, srv.Close()) }()
	if err := json.NewEncoder(con.stdout).Encode(access); err != nil {
		return err
	}
	return srv.Serve(ctx, rpcs)
}

// newLocalServer returns a server that accepts only token. Its tenant is that of a server
// without tokens, so `repel serve` finds the same sessions in the store.
func newLocalServer(ctx context.Context, store, token string) (*server.Server, error) {
	// Only this user can read the file, and the server needs it only while it starts.
	tenants, err := os.CreateTemp("", "repel-token-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.Remove(tenants.Name()) }()
	_, err = fmt.Fprintln(tenants, "default", token)
	if err := errors.Join(err, tenants.Close()); err != nil {
		return nil, err
	}
	budget := server.DefaultMemoryBudget()
	limitMemory(budget)
	return server.New(ctx, server.Config{
		Store:         store,
		TenantsFile:   tenants.Name(),
		MemoryBudget:  budget,
		ShutdownGrace: localGrace,
	})
}

// watchParent calls stop once this process is an orphan. Stdin alone may not tell: a child
// that the owner forked outside Python's control holds the pipe open. Windows never gives a
// process another parent, but has no fork either.
func watchParent(ctx context.Context, parent int, stop func()) {
	for os.Getppid() == parent {
		select {
		case <-ctx.Done():
			return
		case <-time.After(parentInterval):
		}
	}
	stop()
}
