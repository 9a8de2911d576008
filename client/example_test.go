package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server"
)

// localServer stands in for `repel serve`.
func localServer() (address string, stop func()) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	return l.Addr().String(), serve(l, server.Config{})
}

func Example() {
	address, stop := localServer()
	defer stop()

	ctx := context.Background()
	c, err := client.New(client.Config{Addresses: []string{address}})
	if err != nil {
		log.Panic(err)
	}
	defer c.Close()

	_, err = c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: &repelv1.Session{
		Id: "tuning",
		Space: &repelv1.Space{Parameters: []*repelv1.Parameter{
			{Name: "lr", Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: 1e-5, Upper: 0.1, Log: true}}},
			{Name: "depth", Domain: &repelv1.Parameter_Integer{Integer: &repelv1.IntegerRange{Lower: 1, Upper: 10}}},
		}},
	}})
	if err != nil {
		log.Panic(err)
	}
	for point, err := range c.Draws(ctx, &repelv1.DrawRequest{SessionId: "tuning", Count: 3}) {
		if err != nil {
			log.Panic(err)
		}
		fmt.Println("point", point.GetId(), "has", len(point.GetCoordinates()), "coordinates")
	}
	// Output:
	// point 1 has 2 coordinates
	// point 2 has 2 coordinates
	// point 3 has 2 coordinates
}

// An optimizer asks for a point, evaluates it, and reports the value.
func ExampleStream() {
	address, stop := localServer()
	defer stop()
	ctx, c := context.Background(), must(client.New(client.Config{Addresses: []string{address}}))
	defer c.Close()
	must(c.CreateSession(ctx, square("area")))

	stream := c.NewStream(ctx)
	defer stream.Close()
	for range 100 {
		point, err := stream.Next("area")
		if err != nil {
			log.Panic(err)
		}
		x := point.GetCoordinates()
		_, err = c.ReportValues(ctx, &repelv1.ReportValuesRequest{SessionId: "area", PointIds: []int64{point.GetId()}, Values: []float64{x[0] * x[1]}})
		if err != nil {
			log.Panic(err)
		}
	}
	must(c.UpdateSession(ctx, &repelv1.UpdateSessionRequest{SessionId: "area", Settings: &repelv1.Settings{Kernel: &repelv1.Kernel{Lengthscales: []float64{0.5}}}}))
	fmt.Printf("%.3f\n", must(c.Integrate(ctx, &repelv1.IntegrateRequest{SessionId: "area"})).GetEstimate())
	// Output: 0.250
}

func ExampleError() {
	address, stop := localServer()
	defer stop()
	ctx, c := context.Background(), must(client.New(client.Config{Addresses: []string{address}}))
	defer c.Close()
	must(c.CreateSession(ctx, square("s")))

	_, err := c.Draw(ctx, &repelv1.DrawRequest{SessionId: "s", Count: -1})
	if e, ok := errors.AsType[*client.Error](err); ok {
		fmt.Println(e.Code, e.Reason, e.Field)
	}
	// Output: InvalidArgument ERROR_REASON_INVALID_FIELD count
}
