package server

import (
	"flag"
	"fmt"
	"testing"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protopath"
	"google.golang.org/protobuf/reflect/protorange"
	"google.golang.org/protobuf/reflect/protoreflect"
	"pgregory.net/rapid"
)

func seedRapid() {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == seed.DefValue {
		_ = seed.Value.Set("1")
	}
}

// Calls that land on any of three replicas get the answers, refusals included, that one
// server gives. Request ids come from a small set, so repeats and reuses are common.
func TestReplicasActAsOneServer(t *testing.T) {
	seedRapid()
	calls := []struct{ method, request string }{
		{"CreateSession", `session {id: %q seed: %d space {parameters {name: "a" integer {upper: 3}} parameters {name: "b" integer {upper: 2}}}}`},
		{"Draw", `session_id: %q count: %d`},
		{"Draw", `session_id: %q count: %d box {lower: [0, 0] upper: [1, 1]}`},
		{"AddPoints", `session_id: %q points {coordinates: [%d, 1]}`},
		{"RemovePoints", `session_id: %q point_ids: %d`},
		{"ReportValues", `session_id: %q point_ids: %d values: 1`},
		{"UpdateSession", `session_id: %q settings {kernel {lengthscales: 0.%d}}`},
		{"DeleteSession", `session_id: %[1]q`},
	}
	one, several := start(t, Config{}), replicas(t, "memory", 3)
	sessions := 0
	rapid.Check(t, func(rt *rapid.T) {
		sessions++
		id := fmt.Sprint(sessions)
		compare := func(replica int, method, request string) {
			want, wantErr := one.call(method, request)
			got, gotErr := several[replica].call(method, request)
			if !proto.Equal(timeless(got), timeless(want)) || !proto.Equal(status.Convert(gotErr).Proto(), status.Convert(wantErr).Proto()) {
				rt.Fatalf("%s {%s}:\ngot  %v, %v\nwant %v, %v", method, request, got, gotErr, want, wantErr)
			}
		}
		compare(0, calls[0].method, fmt.Sprintf(calls[0].request, id, 1))
		for range 20 {
			c := rapid.SampledFrom(calls).Draw(rt, "call")
			request := fmt.Sprintf(c.request, id, rapid.IntRange(0, 4).Draw(rt, "number"))
			if r := rapid.IntRange(-4, 4).Draw(rt, "request id"); r > 0 {
				request = withID(request, r)
			}
			compare(rapid.IntRange(0, 2).Draw(rt, "replica"), c.method, request)
		}
		compare(0, "ListPoints", fmt.Sprintf(`session_id: %q`, id))
	})
}

// timeless clears the times of sessions and points, in which two servers differ.
func timeless(m proto.Message) proto.Message {
	_ = protorange.Range(m.ProtoReflect(), func(p protopath.Values) error { // which never fails
		if inner, ok := p.Index(-1).Value.Interface().(protoreflect.Message); ok {
			for _, name := range []protoreflect.Name{"create_time", "report_time"} {
				if f := inner.Descriptor().Fields().ByName(name); f != nil {
					inner.Clear(f)
				}
			}
		}
		return nil
	})
	return m
}
