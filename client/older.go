package client

import (
	"context"
	"strings"
	"sync/atomic"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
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
// for each connection, and sends nothing that would be misread.
type missingFields map[protoreflect.FullName]bool

// adapt returns req as the replica that it is bound for can take it, or an error that names what it cannot.
func (c *Client) adapt(ctx context.Context, to *route, req proto.Message) (proto.Message, error) {
	if missing := c.missingAt(to.next(c.pool.Load())).Load(); missing != nil {
		if adapted, err := missing.adapt(req); err == nil {
			return adapted, nil
		}
	}
	missing, err := c.askMissing(to.attach(ctx)) // before a refusal too: behind a proxy, the server may have been upgraded since
	if err != nil {
		return nil, err
	}
	asked := to.replica.Load()
	if c.missingAt(asked).Store(&missing); asked != nil {
		c.pool.Store(asked.pool)
	}
	return missing.adapt(req)
}

// missingAt returns where a replica's answer is kept. There is no replica if DialOptions have named another balancer.
func (c *Client) missingAt(r *replica) *atomic.Pointer[missingFields] {
	if r == nil {
		return &c.missing
	}
	return &r.missing
}

// askMissing finds none missing if reflection is not to be had, as behind a proxy that does not pass it on.
func (c *Client) askMissing(ctx context.Context) (missingFields, error) {
	missing := missingFields{}
	files, err := c.serverFiles(ctx)
	if err != nil && (ctx.Err() != nil || newError(err, "").temporary()) {
		return nil, err
	}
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
func (c *Client) serverFiles(ctx context.Context) ([][]byte, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	call, err := reflectionpb.NewServerReflectionClient(c.conn).ServerReflectionInfo(ctx)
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

// adapt leaves out, on a copy, the missing fields that are dispensable, and refuses the first other one.
func (missing missingFields) adapt(req proto.Message) (proto.Message, error) {
	if len(missing) == 0 {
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
