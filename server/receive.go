package server

import (
	"context"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/server/internal/session"
)

// smallRequest is the size below which a request is not worth counting. Among other
// things, a session can then be deleted however full memory is.
const smallRequest = 4 << 10

// receiver decodes requests within the memory budget.
type receiver struct {
	ctx      context.Context
	sessions *session.Manager
	recv     func(any) error
	held     int64 // for the last request
}

// receive reads the next request into m. Two bytes on the wire can decode to a hundred,
// so it takes the message undecoded, as the unknown fields of an empty one, and weighs it.
func (r *receiver) receive(m any) error {
	r.release()
	var raw emptypb.Empty
	if err := r.recv(&raw); err != nil {
		return err
	}
	wire, request := raw.ProtoReflect().GetUnknown(), m.(proto.Message)
	if len(wire) > smallRequest {
		bytes := int64(len(wire)) + decodedBytes(wire, request.ProtoReflect().Descriptor())
		if err := r.sessions.Hold(r.ctx, bytes); err != nil {
			return err
		}
		r.held = bytes
	}
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(wire, request); err != nil {
		return field.Errorf("request", "cannot be decoded: %v", err)
	}
	return nil
}

func (r *receiver) release() {
	if r.held > 0 {
		r.sessions.Release(r.held)
		r.held = 0
	}
}

// decodedBytes estimates the memory of a message once it is decoded and converted.
// No message of the API contains itself, so the recursion is shallow.
func decodedBytes(wire []byte, message protoreflect.MessageDescriptor) int64 {
	const perMessage, perString, perNumber = 192, 32, 16
	total := int64(perMessage)
	for len(wire) > 0 {
		number, kind, n := protowire.ConsumeField(wire)
		if n < 0 {
			break // decoding will fail here
		}
		encoded, f := wire[:n], message.Fields().ByNumber(number)
		wire = wire[n:]
		if f == nil {
			continue
		}
		if kind != protowire.BytesType {
			total += perNumber
			continue
		}
		_, _, tag := protowire.ConsumeTag(encoded)
		value, _ := protowire.ConsumeBytes(encoded[tag:])
		switch f.Kind() {
		case protoreflect.MessageKind:
			total += decodedBytes(value, f.Message())
		case protoreflect.StringKind, protoreflect.DoubleKind:
			total += perString + int64(len(value))
		default: // packed varints, each of a byte or more
			total += 8 * int64(len(value))
		}
	}
	return total
}
