package server

import (
	"context"
	"net"
	"runtime"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/server/internal/session"
)

// counted returns what to hand to gRPC for the reply of a unary call. A large one stays in the memory
// budget until gRPC has written it out, which is after its handler has returned.
func counted(ctx context.Context, reply any) (any, error) {
	message := reply.(proto.Message)
	if proto.Size(message) <= session.Negligible {
		return reply, nil
	}
	wire, err := proto.Marshal(message)
	if err != nil {
		return nil, err
	}
	// By then the call cannot be ended, and only closing the connection makes gRPC give up the reply.
	client, _ := peer.FromContext(ctx)
	conn := client.AuthInfo.(connInfo).conn
	release := session.CallOf(ctx).Leave(int64(len(wire)), func() { _ = conn.Close() })
	// When a connection ends, gRPC leaves some buffers to the collector.
	runtime.AddCleanup(&wire[0], func(release func()) { release() }, release)
	return mem.BufferSlice{mem.NewBuffer(&wire, releasingPool{release: release})}, nil
}

// replyCodec is gRPC's codec for protobuf, which also passes on what counted has encoded.
type replyCodec struct{ encoding.CodecV2 }

func (c replyCodec) Marshal(v any) (mem.BufferSlice, error) {
	if encoded, ok := v.(mem.BufferSlice); ok {
		return encoded, nil
	}
	return c.CodecV2.Marshal(v)
}

// releasingPool hears from gRPC when that has finished with a buffer.
type releasingPool struct {
	mem.NopBufferPool
	release func()
}

func (p releasingPool) Put(*[]byte) { p.release() }

// connCredentials let a call find its connection, in its peer's AuthInfo.
type connCredentials struct {
	credentials.TransportCredentials
}

type connInfo struct {
	credentials.AuthInfo
	conn net.Conn
}

func (c connCredentials) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := c.TransportCredentials.ServerHandshake(raw)
	return conn, connInfo{info, raw}, err
}
