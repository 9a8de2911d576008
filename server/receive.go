package server

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"strconv"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/server/internal/session"
)

// A frameReader is grpc-go's stream, below its messages. RecvMsg buffers a whole message before anyone can
// count it, whereas flow control keeps what has not been read here with the client. These methods are not
// part of gRPC's documented API, so RecvMsg remains the fallback, and a test notices if they go.
type frameReader interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
	RecvCompress() string
}

// receiver reads and decodes the requests of one call, within the memory budget.
type receiver struct {
	ctx      context.Context
	recv     func(any) error // gRPC's own
	maxBytes int
}

// read returns the next request undecoded, and has the call hold memory for it.
func (r *receiver) read() ([]byte, error) {
	call := session.CallOf(r.ctx)
	call.Release() // the request before
	frames, ok := grpc.ServerTransportStreamFromContext(r.ctx).(frameReader)
	if !ok || frames.RecvCompress() != "" && frames.RecvCompress() != "identity" {
		var raw emptypb.Empty // whose unknown fields are all the bytes
		err := r.recv(&raw)
		return raw.ProtoReflect().GetUnknown(), err
	}
	var header [5]byte // a flag for compression, and the length
	if err := frames.ReadMessageHeader(header[:]); err != nil {
		return nil, readError(err)
	}
	length := int64(binary.BigEndian.Uint32(header[1:]))
	if header[0] != 0 {
		return nil, field.Errorf("request", "is compressed, but names no encoding")
	}
	if err := session.CheckLimit("request_bytes", length, int64(r.maxBytes), "send it in parts"); err != nil {
		return nil, err
	}
	// Asking at once for about what it will decode to keeps many requests from each getting a part.
	const expansion, piece = 4, session.Piece
	if err := call.Hold(r.ctx, min(expansion*length, int64(r.maxBytes))); err != nil {
		return nil, err
	}
	wire := make([]byte, length)
	for rest := wire; len(rest) > 0; rest = rest[min(len(rest), piece):] {
		err := call.AwaitClient(0, func() error {
			data, err := frames.Read(min(len(rest), piece))
			defer data.Free()
			data.CopyTo(rest)
			return err
		})
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return nil, readError(err)
		}
	}
	return wire, nil
}

// readError turns an error of the transport into what RecvMsg would return.
func readError(err error) error {
	if _, isStatus := status.FromError(err); isStatus || errors.Is(err, io.EOF) || errors.Is(err, session.ErrOverloaded) {
		return err
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return field.Errorf("request", "ends before its stated length")
	}
	return status.Error(codes.Unavailable, err.Error())
}

// decode fills m from what read has returned. Two bytes on the wire can decode to a hundred, so it weighs them first.
func (r *receiver) decode(wire []byte, m any) error {
	request := m.(proto.Message)
	bytes, err := inspect(wire, request.ProtoReflect().Descriptor())
	if err != nil {
		return err
	}
	if len(wire) > session.Negligible/4 {
		// Once it is decoded, the room of the wire serves for one more copy of its numbers.
		if err := session.CallOf(r.ctx).Hold(r.ctx, int64(len(wire))+bytes); err != nil {
			return err
		}
	}
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(wire, request); err != nil {
		return field.Errorf("request", "cannot be decoded: %v", err)
	}
	return nil
}

// receiveOne reads the request of a unary call into m.
func (r *receiver) receiveOne(m any) error {
	wire, err := r.read()
	if errors.Is(err, io.EOF) {
		return field.Errorf("request", "is missing")
	}
	if err != nil {
		return err
	}
	return r.decode(wire, m)
}

// inspect estimates the memory of a message once it is decoded and converted. It refuses a field that this
// release does not know, since to act on the rest would be to answer another request.
// No message of the API contains itself, so the recursion is shallow.
func inspect(wire []byte, message protoreflect.MessageDescriptor) (int64, error) {
	const perMessage, perString, perNumber = 192, 32, 16
	total := int64(perMessage)
	var last protowire.Number
	for index := 0; len(wire) > 0; index++ { // within a repeated field
		number, kind, n := protowire.ConsumeField(wire)
		if n < 0 {
			break // decoding will fail here
		}
		encoded, f := wire[:n], message.Fields().ByNumber(number)
		wire = wire[n:]
		if f == nil {
			return 0, field.Errorf(strconv.Itoa(int(number)), "this server knows no field %d of %s: upgrade it", number, message.FullName())
		}
		if number != last {
			last, index = number, 0
		}
		if kind != protowire.BytesType {
			total += perNumber
			continue
		}
		_, _, tag := protowire.ConsumeTag(encoded)
		value, _ := protowire.ConsumeBytes(encoded[tag:])
		switch f.Kind() {
		case protoreflect.MessageKind:
			bytes, err := inspect(value, f.Message())
			if err != nil && f.IsList() {
				return 0, field.In(err, "%s[%d]", f.Name(), index)
			} else if err != nil {
				return 0, field.In(err, "%s", f.Name())
			}
			total += bytes
		case protoreflect.StringKind, protoreflect.DoubleKind:
			total += perString + int64(len(value))
		default: // packed varints, each of a byte or more
			total += 8 * int64(len(value))
		}
	}
	return total, nil
}
