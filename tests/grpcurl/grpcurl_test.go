//go:build grpcurl

// Package grpcurl checks that a generic client can use the service through reflection alone.
package grpcurl

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/repel-dpp/repel/tests/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestWithoutProtoFiles(t *testing.T) {
	server := harness.Serve(t, "--store", "memory")
	call := func(method, request string) (string, error) {
		out, err := exec.CommandContext(t.Context(), "grpcurl", "-plaintext", "-d", request, server.Address, "repel.v1.SamplerService/"+method).CombinedOutput()
		return string(out), err
	}

	if out, err := call("CreateSession", `{"session": {"id": "demo", "space": {"parameters": [
		{"name": "x", "real": {"lower": 0, "upper": 1}},
		{"name": "y", "real": {"lower": 0, "upper": 1}}]}}}`); err != nil {
		t.Fatalf("CreateSession: %v\n%s", err, out)
	}

	for method, request := range map[string]string{
		"Draw":        `{"session_id": "demo", "count": 3}`,
		"StreamDraws": `{"draw": {"session_id": "demo", "count": 1}} {"draw": {"session_id": "demo", "count": 2}}`,
	} {
		out, err := call(method, request)
		if err != nil {
			t.Fatalf("%s: %v\n%s", method, err, out)
		}
		coordinates := 0
		for replies := json.NewDecoder(strings.NewReader(out)); replies.More(); {
			var reply struct {
				Points []struct{ Coordinates []float64 }
			}
			if err := replies.Decode(&reply); err != nil {
				t.Fatal(err)
			}
			for _, p := range reply.Points {
				coordinates += len(p.Coordinates)
			}
		}
		if coordinates != 3*2 {
			t.Errorf("%s did not give 3 points in 2 dimensions:\n%s", method, out)
		}
	}

	// The reason is legible only if reflection covers the error details too.
	if out, err := call("Draw", `{"session_id": "other", "count": 1}`); err == nil || !strings.Contains(out, `"SESSION_NOT_FOUND"`) {
		t.Errorf("drawing from an unknown session: %v\n%s", err, out)
	}
}
