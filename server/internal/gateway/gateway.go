// Package gateway serves the API as HTTP and JSON, with grpc-gateway's routes and conventions.
//
// It calls the service's handlers through the server's own interceptor. grpc-gateway's generated
// proxy would read and decode a whole request before its token and its size could be checked.
package gateway

import (
	"context"
	_ "embed"
	"fmt"
	"net/http"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"go.yaml.in/yaml/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

const descriptionPath = "/openapi.json"

var (
	//go:embed routes.yaml
	routesFile []byte
	//go:embed openapi.swagger.json
	description []byte
)

// Config connects the routes to a server.
type Config struct {
	Service repelv1.SamplerServiceServer
	// Intercept runs handle as a call of the named method, under a context that holds its session.Call.
	// The error that it returns is a gRPC status.
	Intercept func(r *http.Request, method string, stream bool, handle func(context.Context) error) error
	// MaxBytes bounds the body of a request.
	MaxBytes int
}

// A route is one rule of routes.yaml.
type route struct {
	Selector string
	Body     string            // the field that the body fills, "*" for the whole request, or empty for none
	Paths    map[string]string `yaml:",inline"` // by HTTP method
}

func (r route) method() string { return r.Selector[strings.LastIndex(r.Selector, ".")+1:] }

// New returns the handler of all routes, and of their OpenAPI description.
func New(cfg Config) http.Handler {
	var file struct{ HTTP struct{ Rules []route } }
	must(yaml.Unmarshal(routesFile, &file))
	mux := runtime.NewServeMux(runtime.WithDisablePathLengthFallback(), runtime.WithRoutingErrorHandler(refuseRoute))
	for _, r := range file.HTTP.Rules {
		for verb, path := range r.Paths {
			must(mux.HandlePath(strings.ToUpper(verb), path, cfg.handler(r)))
		}
	}
	must(mux.HandlePath(http.MethodGet, descriptionPath, func(w http.ResponseWriter, _ *http.Request, _ map[string]string) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(description)
	}))
	return mux
}

// must is for errors that only a mistake in routes.yaml can cause.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (cfg Config) handler(route route) runtime.HandlerFunc {
	var unary grpc.MethodHandler // nil for the one stream
	for _, m := range repelv1.SamplerService_ServiceDesc.Methods {
		if m.MethodName == route.method() {
			unary = m.Handler
		}
	}
	return func(w http.ResponseWriter, r *http.Request, path map[string]string) {
		// The router takes the verb in "GET /v1/sessions/ID:draw" for a part of the id.
		if r.Method != http.MethodPost && strings.Contains(path["session_id"], ":") {
			refuseRoute(r.Context(), nil, nil, w, r, http.StatusMethodNotAllowed)
			return
		}
		x := newExchange(w, r)
		x.finish(cfg.Intercept(r, route.method(), unary == nil, func(ctx context.Context) error {
			body, err := x.readBody(ctx, cfg.MaxBytes)
			if err != nil {
				return err
			}
			in := request{bodyField: route.Body, path: path, query: r.URL.RawQuery}
			if unary == nil {
				return cfg.Service.StreamDraws(newStream(ctx, x, in, body))
			}
			reply, err := unary(cfg.Service, ctx, func(m any) error { return in.decode(body, m.(proto.Message)) }, nil)
			if err != nil {
				return err
			}
			return x.reply(ctx, reply.(proto.Message))
		}))
	}
}

// refuseRoute keeps the router's status. By default a wrong method would become 501, which reads as the server's fault.
func refuseRoute(_ context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, r *http.Request, httpStatus int) {
	code := codes.Unimplemented // as gRPC answers an unknown method
	if httpStatus == http.StatusBadRequest {
		code = codes.InvalidArgument
	}
	text := fmt.Sprintf("there is no route %.20s %.200q: %s lists them", r.Method, r.URL.Path, descriptionPath)
	if r.Method != http.MethodPost && strings.Contains(r.URL.Path, ":") {
		text += ", and those with a colon take POST"
	}
	writeStatus(w, httpStatus, status.New(code, text))
}
