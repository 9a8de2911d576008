// Demo starts a server on loopback, minimizes a function over a stream with the Go client, and
// shows the latency that the server measured.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"time"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server"
)

const (
	trials = 40
	metric = "repel_stream_request_duration_seconds"
)

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	ctx, stop := context.WithTimeout(ctx, time.Minute)
	defer stop()
	srv, err := server.New(ctx, server.Config{Store: "memory"})
	if err != nil {
		return err
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return errors.Join(err, srv.Close())
	}
	served := make(chan error)
	go func() { served <- srv.Serve(ctx, l) }()
	metrics := httptest.NewServer(srv.Metrics())
	fmt.Fprintf(out, "Serving gRPC on %s and metrics on %s/metrics\n\n", l.Addr(), metrics.URL)

	if err = stream(ctx, out, l.Addr().String()); err == nil {
		err = scrape(out, metrics.URL+"/metrics")
	}
	metrics.Close()
	stop()
	if err := errors.Join(err, <-served, srv.Close()); err != nil {
		return err
	}
	fmt.Fprintln(out, "\nThe server has shut down cleanly.")
	return nil
}

// loss stands in for a training run. It is 0 at a rate of 0.003, a depth of 7 and the third activation.
func loss(x []float64) float64 {
	rate, depth, activation := math.Log10(x[0]/0.003), x[1]-7, 2-x[2]
	return rate*rate + depth*depth/10 + activation/2
}

// stream asks for one point after another, and reports each result before the next.
func stream(ctx context.Context, out io.Writer, address string) error {
	c, err := client.New(client.Config{Addresses: []string{address}})
	if err != nil {
		return err
	}
	defer c.Close()
	activations := []string{"relu", "tanh", "gelu"}
	_, err = c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: &repelv1.Session{
		Id:       "demo",
		Seed:     new(uint64(1)),
		Settings: &repelv1.Settings{Goal: repelv1.Goal_GOAL_MINIMIZE},
		Space: &repelv1.Space{Parameters: []*repelv1.Parameter{
			{Name: "lr", Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: 1e-5, Upper: 0.1, Log: true}}},
			{Name: "depth", Domain: &repelv1.Parameter_Integer{Integer: &repelv1.IntegerRange{Lower: 1, Upper: 10}}},
			{Name: "act", Domain: &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: activations}}},
		}},
	}})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Opened the session \"demo\", to minimize a loss in %d trials. These beat all before them:\n\n", trials)
	fmt.Fprintln(out, "trial        lr  depth  act       loss")
	s := c.NewStream(ctx)
	defer s.Close()
	best := math.Inf(1)
	for range trials {
		p, err := s.Next("demo")
		if err != nil {
			return err
		}
		x := p.GetCoordinates()
		y := loss(x)
		if _, err := c.ReportValues(ctx, &repelv1.ReportValuesRequest{SessionId: "demo", PointIds: []int64{p.GetId()}, Values: []float64{y}}); err != nil {
			return err
		}
		if y < best {
			best = y
			fmt.Fprintf(out, "%5d  %.2e  %5.0f  %s  %8.5f\n", p.GetId(), x[0], x[1], activations[int(x[2])], y)
		}
	}
	fmt.Fprintln(out, "\nThe lowest possible is 0, at lr 3.00e-03, depth 7 and gelu.")
	return nil
}

// scrape prints the latency histogram, without the buckets that add nothing.
func scrape(out io.Writer, url string) error {
	reply, err := http.Get(url)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	page, err := io.ReadAll(reply.Body)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nThe latency of those requests, from %s:\n\n", url)
	var sum, count, below float64
	for line := range strings.Lines(string(page)) {
		var name string
		var value float64
		if _, err := fmt.Sscan(line, &name, &value); err != nil || !strings.HasPrefix(name, metric) {
			continue
		}
		switch {
		case name == metric+"_sum":
			sum = value
		case name == metric+"_count":
			count = value
		case value == below:
			continue
		default:
			below = value
		}
		fmt.Fprint(out, "  ", line)
	}
	if count == 0 {
		return fmt.Errorf("%s has no observations of %s", url, metric)
	}
	fmt.Fprintf(out, "\nThat is %.1f ms a point on average, the fit included.\n", 1e3*sum/count)
	return nil
}
