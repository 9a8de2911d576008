package server

import (
	"net"
	"sync"
	"time"
)

// newcomerAge is longer than gRPC lets a handshake take.
const newcomerAge = 30 * time.Second

// newcomers is a listener that can close its recent connections. gRPC's Stop knows a connection
// only after the handshake, and waits for that even if the peer says nothing.
//
// The connections are not wrapped to learn more, since gRPC sets socket options on bare ones only.
type newcomers struct {
	net.Listener
	conns sync.Map // its keys are of type *net.Conn
}

func (n *newcomers) Accept() (net.Conn, error) {
	conn, err := n.Listener.Accept()
	if err != nil {
		return nil, err
	}
	n.conns.Store(&conn, nil)
	time.AfterFunc(newcomerAge, func() { n.conns.Delete(&conn) })
	return conn, nil
}

func (n *newcomers) disconnect() {
	for conn := range n.conns.Range {
		_ = (*conn.(*net.Conn)).Close() // most are closed already
	}
}
