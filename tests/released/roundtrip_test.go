// Package released holds today's code to what earlier releases promised.
package released

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

// BenchmarkRoundTrip streams designs point by point from today's server and a released one, in short
// turns. `make bench-released` names the two binaries.
func BenchmarkRoundTrip(b *testing.B) {
	const points, turn = 1000, 50
	binaries := []string{os.Getenv("REPEL_BINARY"), os.Getenv("REPEL_RELEASED")}
	for _, kind := range []string{"memory", "sqlite"} {
		b.Run(kind, func(b *testing.B) {
			var clients []*client.Client
			for _, binary := range binaries {
				b.Setenv("REPEL_BINARY", binary)
				store := kind
				if kind == "sqlite" {
					store = filepath.Join(b.TempDir(), "repel.db")
				}
				clients = append(clients, harness.Dial(b, harness.Serve(b, "--store", store)))
			}
			var total [2]time.Duration
			for round := 0; b.Loop(); round++ {
				id := fmt.Sprint(round)
				var streams [2]*client.Stream
				for i := range streams {
					side := (i + round) % 2
					streams[side] = open(b, clients[side], id)
				}
				for i := range 2 * points / turn {
					side, start := (i+round)%2, time.Now() // the one that goes first pays a few percent more
					for range turn {
						if _, err := streams[side].Next(id); err != nil {
							b.Fatal(err)
						}
					}
					total[side] += time.Since(start)
				}
				for _, stream := range streams {
					stream.Close()
				}
			}
			b.ReportMetric(total[0].Seconds()*1e6/float64(points*b.N), "µs/point")
			b.ReportMetric(total[1].Seconds()*1e6/float64(points*b.N), "released-µs/point")
			b.ReportMetric(total[0].Seconds()/total[1].Seconds(), "ratio")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// open creates a session in 10 dimensions, and returns a stream to draw from it.
func open(b *testing.B, c *client.Client, id string) *client.Stream {
	session := &repelv1.Session{Id: id, Space: &repelv1.Space{}, Settings: &repelv1.Settings{Kernel: &repelv1.Kernel{Lengthscales: []float64{0.6}}}}
	for d := range 10 {
		unit := &repelv1.Parameter_Real{Real: &repelv1.RealRange{Upper: 1}}
		session.Space.Parameters = append(session.Space.Parameters, &repelv1.Parameter{Name: fmt.Sprint("x", d), Domain: unit})
	}
	if _, err := c.CreateSession(b.Context(), &repelv1.CreateSessionRequest{Session: session}); err != nil {
		b.Fatal(err)
	}
	return c.NewStream(b.Context())
}
