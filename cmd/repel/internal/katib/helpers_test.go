package katib

import (
	"context"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/server"
)

const (
	double      = katibpb.ParameterType_PARAMETER_TYPE_DOUBLE
	integer     = katibpb.ParameterType_PARAMETER_TYPE_INT
	discrete    = katibpb.ParameterType_PARAMETER_TYPE_DISCRETE
	categorical = katibpb.ParameterType_PARAMETER_TYPE_CATEGORICAL

	uniform    = katibpb.Distribution_DISTRIBUTION_UNIFORM
	logUniform = katibpb.Distribution_DISTRIBUTION_LOG_UNIFORM
	normal     = katibpb.Distribution_DISTRIBUTION_NORMAL
	logNormal  = katibpb.Distribution_DISTRIBUTION_LOG_NORMAL
)

type request = katibpb.GetSuggestionsRequest

// A caller stands where Katib's controller would.
type caller struct {
	t       *testing.T
	conn    *grpc.ClientConn
	sampler *client.Client
}

func loopback(t *testing.T) net.Listener {
	t.Helper()
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	return l
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start runs the service over a sampler with the budget of `repel katib`. At the end of the
// test, no session may be left.
func start(t *testing.T) caller {
	t.Helper()
	ctx, stop := context.WithCancel(context.WithoutCancel(t.Context()))
	backend, err := server.New(ctx, server.Config{MemoryBudget: 36 << 20, Threads: 2})
	must(t, err)
	inner, outer := loopback(t), loopback(t)
	served := make(chan error)
	go func() { served <- backend.Serve(ctx, inner) }()
	sampler, err := client.New(client.Config{Addresses: []string{inner.Addr().String()}, RetryFor: -1})
	must(t, err)
	srv := NewServer(sampler, slog.New(slog.DiscardHandler))
	go func() { _ = srv.Serve(outer) }()
	conn, err := grpc.NewClient(outer.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	t.Cleanup(func() {
		_ = conn.Close()
		srv.GracefulStop()
		for session, err := range sampler.Sessions(ctx) {
			t.Errorf("a session is left: %v, %v", session.GetId(), err)
		}
		_ = sampler.Close()
		stop()
		must(t, <-served)
		must(t, backend.Close())
	})
	return caller{t, conn, sampler}
}

func (c caller) call(method string, req, reply any) error {
	return c.conn.Invoke(c.t.Context(), "/"+serviceName+"/"+method, req, reply)
}

// suggest returns each suggestion's values, joined by spaces. It keeps the reply's settings in req, as Katib would.
func (c caller) suggest(req *request, count int) []string {
	c.t.Helper()
	req.CurrentRequestNumber = int32(count)
	req.TotalRequestNumber += int32(count)
	reply := &katibpb.GetSuggestionsResponse{}
	must(c.t, c.call("GetSuggestions", req, reply))
	if len(reply.Suggestions) != count {
		c.t.Fatalf("got %d suggestions, want %d", len(reply.Suggestions), count)
	}
	req.Experiment.Spec.Algorithm = reply.Algorithm
	points := make([]string, count)
	for i, s := range reply.Suggestions {
		var texts []string
		for _, v := range s.Values {
			texts = append(texts, v.Value)
		}
		points[i] = strings.Join(texts, " ")
	}
	return points
}

func ranged(kind katibpb.ParameterType, lower, upper, step string, d katibpb.Distribution) *katibpb.Parameter {
	return &katibpb.Parameter{Type: kind, FeasibleSpace: &katibpb.FeasibleSpace{Min: lower, Max: upper, Step: step, Distribution: d}}
}

func listed(kind katibpb.ParameterType, d katibpb.Distribution, list ...string) *katibpb.Parameter {
	return &katibpb.Parameter{Type: kind, FeasibleSpace: &katibpb.FeasibleSpace{List: list, Distribution: d}}
}

// newRequest minimizes "loss" over the parameters, which it names x0, x1 and so on.
func newRequest(parameters ...*katibpb.Parameter) *request {
	for d, p := range parameters {
		p.Name = "x" + strconv.Itoa(d)
	}
	return &request{Experiment: &katibpb.Experiment{Name: "test", Spec: &katibpb.ExperimentSpec{
		Parameters: &katibpb.Parameters{List: parameters},
		Objective:  &katibpb.Objective{Direction: katibpb.Direction_DIRECTION_MINIMIZE, MetricName: "loss"},
	}}}
}

// succeed adds a trial at a point as suggest gives it.
func succeed(req *request, point string, loss float64) *katibpb.Trial {
	assignments := &katibpb.Assignments{}
	for d, text := range strings.Fields(point) {
		assignments.Values = append(assignments.Values, &katibpb.NamedValue{Name: "x" + strconv.Itoa(d), Value: text})
	}
	metrics := []*katibpb.NamedValue{{Name: "other", Value: "7"}, {Name: "loss", Value: strconv.FormatFloat(loss, 'g', -1, 64)}}
	t := &katibpb.Trial{
		Name:   "trial-" + strconv.Itoa(len(req.Trials)),
		Spec:   &katibpb.TrialSpec{Assignments: assignments},
		Status: &katibpb.TrialStatus{Condition: katibpb.Condition_CONDITION_SUCCEEDED, Observation: &katibpb.Observation{Metrics: metrics}},
	}
	req.Trials = append(req.Trials, t)
	return t
}

func number(t *testing.T, text string) float64 {
	t.Helper()
	v, err := strconv.ParseFloat(text, 64)
	must(t, err)
	return v
}
