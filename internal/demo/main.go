// Demo starts a server on loopback, and trades two objectives off over a stream with the Go client.
// It prints their Pareto front, and the latency that the server measured.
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
	session = "demo"
	trials  = 40
	metric  = "repel_stream_request_duration_seconds"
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

	if err = tradeOff(ctx, out, l.Addr().String()); err == nil {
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

var activations = []string{"relu", "tanh", "gelu"}

// train stands in for a training run. A deeper network errs less and answers later. So does one with gelu
// in place of relu, while tanh is worse than relu in both. The best learning rate is always 0.003.
func train(x []float64) map[string]float64 {
	rate, depth, activation := math.Log10(x[0]/0.003), x[1], int(x[2])
	return map[string]float64{
		"error": 2 + 24/depth + 2*rate*rate + []float64{2.5, 4, 0}[activation],
		"delay": depth * []float64{2, 2.5, 3}[activation],
	}
}

// tradeOff opens a session with two objectives, runs its trials and prints the Pareto front.
func tradeOff(ctx context.Context, out io.Writer, address string) error {
	c, err := client.New(client.Config{Addresses: []string{address}})
	if err != nil {
		return err
	}
	defer c.Close()
	_, err = c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: &repelv1.Session{
		Id:   session,
		Seed: new(uint64(1)),
		Space: &repelv1.Space{Parameters: []*repelv1.Parameter{
			{Name: "lr", Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: 1e-5, Upper: 0.1, Log: true}}},
			{Name: "depth", Domain: &repelv1.Parameter_Integer{Integer: &repelv1.IntegerRange{Lower: 1, Upper: 8}}},
			{Name: "act", Domain: &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: activations}}},
		}},
		Settings: &repelv1.Settings{Outcomes: []*repelv1.Outcome{
			{Name: "error", Goal: repelv1.Goal_GOAL_MINIMIZE},
			{Name: "delay", Goal: repelv1.Goal_GOAL_MINIMIZE},
		}},
	}})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Tuning a made-up network in %d trials, for a low error and a short delay.\n", trials)
	if err := stream(ctx, c); err != nil {
		return err
	}
	reply, err := c.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: session, WithBest: true})
	if err != nil {
		return err
	}
	printFront(out, reply.GetBest())
	return nil
}

// stream asks for one point after another, and reports each one's results before the next.
func stream(ctx context.Context, c *client.Client) error {
	s := c.NewStream(ctx)
	defer s.Close()
	for range trials {
		p, err := s.Next(session)
		if err != nil {
			return err
		}
		_, err = c.ReportValues(ctx, &repelv1.ReportValuesRequest{
			SessionId: session,
			PointIds:  []int64{p.GetId()},
			Results:   []*repelv1.Results{{Values: train(p.GetCoordinates())}},
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// printFront prints a row for each run, with a bar for each objective.
func printFront(out io.Writer, front []*repelv1.Recommendation) {
	bar := func(length float64) string { return strings.Repeat("#", int(math.Round(length))) }
	fmt.Fprint(out, "This is the Pareto front, the trials that no other beats in both:\n\n")
	fmt.Fprintf(out, "trial      lr  depth  act   %-20s  %s\n", "error (%)", "delay (ms)")
	for _, run := range front {
		p := run.GetPoint()
		x, y := p.GetCoordinates(), p.GetResults()
		fmt.Fprintf(out, "%5d  %.4f  %5.0f  %s  %4.1f %-15s  %4.1f %s\n",
			p.GetId(), x[0], x[1], activations[int(x[2])], y["error"], bar(y["error"]/2), y["delay"], bar(y["delay"]/2))
	}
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
	fmt.Fprintf(out, "\nThe latency of the streamed requests, from %s:\n\n", url)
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
