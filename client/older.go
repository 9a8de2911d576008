package client

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync/atomic"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// missingFields are the fields of this client's API that a server lacks. The first releases drop such a field
// in silence, and would explore for ever where they were given a goal. So the client asks by reflection, once
// for each connection, and checks each request before it sends it.
type missingFields map[protoreflect.FullName]bool

// A schema is what the server on one connection has answered. It holds nil until that has been asked.
type schema = atomic.Pointer[missingFields]

// adapt returns req as the server of a schema can take it, or an error that names what it cannot.
// The schema is nil if there is no connection yet, or DialOptions have named another balancer.
func (c *Client) adapt(ctx context.Context, session string, known *schema, req proto.Message, opts ...grpc.CallOption) (proto.Message, error) {
	if missing := cmp.Or(known, &c.schema).Load(); missing != nil {
		if adapted, err := missing.adapt(req); err == nil {
			return adapted, nil
		}
	}
	// Ask before a refusal too: behind a proxy, the server may have been upgraded since.
	to := newRoute(session)
	missing, err := c.askMissing(to.attach(ctx), slices.DeleteFunc(slices.Clone(opts), func(o grpc.CallOption) bool {
		_, credentials := o.(grpc.PerRPCCredsCallOption)
		return !credentials // the others concern the caller's own request and reply
	}))
	if err != nil {
		return nil, err
	}
	cmp.Or(to.schema.Load(), &c.schema).Store(&missing)
	if asked := to.replica.Load(); asked != nil {
		c.pool.Store(asked.pool)
	}
	return missing.adapt(req)
}

// askingKey marks a call that is part of asking, and so is neither checked nor repeated.
type askingKey struct{}

// askMissing finds none missing if the service answers and reflection does not, as behind a proxy that does not pass it on.
func (c *Client) askMissing(ctx context.Context, opts []grpc.CallOption) (missingFields, error) {
	files, err := c.serverFiles(ctx, opts)
	if err != nil && status.Code(err) != codes.Unimplemented {
		if _, err := c.ListSessions(context.WithValue(ctx, askingKey{}, true), &repelv1.ListSessionsRequest{PageSize: 1}, opts...); err != nil {
			return nil, err
		}
		files, err = c.serverFiles(ctx, opts) // the server may only just have come up
		if e := newError(err, ""); e.Code == codes.DeadlineExceeded || e.Code == codes.Canceled || e.temporary() && e.Reason != 0 {
			return nil, err // which says nothing of a proxy
		}
	}
	missing := missingFields{}
	if len(files) == 0 {
		return missing, nil
	}
	for _, own := range []protoreflect.FileDescriptor{repelv1.File_repel_v1_service_proto, repelv1.File_repel_v1_session_proto} {
		eachField(protodesc.ToFileDescriptorProto(own), func(name protoreflect.FullName) { missing[name] = true })
	}
	for _, encoded := range files {
		file := new(descriptorpb.FileDescriptorProto)
		if err := proto.Unmarshal(encoded, file); err != nil {
			return nil, err
		}
		eachField(file, func(name protoreflect.FullName) { delete(missing, name) })
	}
	return missing, nil
}

// serverFiles returns the encoded descriptors of the server's API.
func (c *Client) serverFiles(ctx context.Context, opts []grpc.CallOption) ([][]byte, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	call, err := reflectionpb.NewServerReflectionClient(c.conn).ServerReflectionInfo(ctx, opts...)
	if err != nil {
		return nil, err
	}
	symbol := &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: repelv1.SamplerService_ServiceDesc.ServiceName}
	_, _ = call.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: symbol}), call.CloseSend() // Recv tells of a failure
	reply, err := call.Recv()
	_, _ = call.Recv() // the server's goodbye, or it would count a cancelled call
	return reply.GetFileDescriptorResponse().GetFileDescriptorProto(), err
}

// eachField leaves out nested messages, of which the API has none but the entries of maps.
func eachField(file *descriptorpb.FileDescriptorProto, visit func(protoreflect.FullName)) {
	for _, m := range file.GetMessageType() {
		for _, f := range m.GetField() {
			visit(protoreflect.FullName(file.GetPackage() + "." + m.GetName() + "." + f.GetName()))
		}
	}
}

// within reports whether a message could hold a missing field, at any depth. No message of the API contains itself.
func (missing missingFields) within(m protoreflect.MessageDescriptor) bool {
	for i := range m.Fields().Len() {
		if f := m.Fields().Get(i); missing[f.FullName()] || f.Message() != nil && missing.within(f.Message()) {
			return true
		}
	}
	return false
}

// adapt leaves out, on a copy, the missing fields that are dispensable, and refuses the first other one.
func (missing missingFields) adapt(req proto.Message) (proto.Message, error) {
	if len(missing) == 0 || !missing.within(req.ProtoReflect().Descriptor()) {
		return req, nil
	}
	req = proto.Clone(req)
	return req, protorange.Options{Stable: true}.Range(req.ProtoReflect(), func(at protopath.Values) error {
		switch f := at.Index(-1).Step.FieldDescriptor(); {
		case f == nil || !missing[f.FullName()]:
			return nil
		case proto.GetExtension(f.Options(), repelv1.E_Dispensable).(bool):
			at.Index(-2).Value.Message().Clear(f)
			return nil
		}
		// A stream's request wraps that of Draw, whose paths its errors use.
		path := strings.TrimPrefix(at.Path[1:].String()[1:], "draw.")
		s, _ := status.New(codes.Unimplemented, path+": the server is from a release that does not know this: upgrade it").
			WithDetails(&errdetails.ErrorInfo{Domain: "repel", Metadata: map[string]string{"field": path}})
		return s.Err()
	}, nil)
}
