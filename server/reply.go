package server

import (
	"time"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/server/internal/session"
)

// replyLinger bounds how long a reply is counted. gRPC does not free its buffers on every path by which a connection can end.
const replyLinger = 10 * time.Second

// A countedReply stays in the memory budget until gRPC has written it out, which is after its handler has returned.
type countedReply struct {
	message proto.Message
	release func()
}

// counted returns what to hand to gRPC for the reply of a call.
func counted(call *session.Call, reply any) any {
	message := reply.(proto.Message)
	size := int64(proto.Size(message))
	if size <= session.Negligible {
		return reply
	}
	release := call.Leave(size)
	timer := time.AfterFunc(replyLinger, release)
	return &countedReply{message, func() {
		timer.Stop()
		release()
	}}
}

// replyCodec is gRPC's codec for protobuf, which also takes a countedReply.
type replyCodec struct{ encoding.CodecV2 }

func (c replyCodec) Marshal(v any) (mem.BufferSlice, error) {
	r, ok := v.(*countedReply)
	if !ok {
		return c.CodecV2.Marshal(v)
	}
	wire, err := proto.Marshal(r.message)
	if err != nil {
		return nil, err
	}
	return mem.BufferSlice{mem.NewBuffer(&wire, releasingPool{release: r.release})}, nil
}

// releasingPool hears from gRPC when that has finished with a buffer.
type releasingPool struct {
	mem.NopBufferPool
	release func()
}

func (p releasingPool) Put(*[]byte) { p.release() }
