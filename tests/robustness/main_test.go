// Package robustness records what clients see of real server processes under faults,
// and checks that record against the service's guarantees.
package robustness

import (
	"context"
	"flag"
	"fmt"
	"iter"
	"sync/atomic"
	"testing"
	"time"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

var (
	kills  = flag.Int("kills", 6, "how often TestKills kills the server")
	faults = flag.Int("faults", 4, "how often TestReplicas kills a replica or PostgreSQL")
	seed   = flag.Uint64("seed", 1, "seeds the requests and the pauses between faults")
)

func TestMain(m *testing.M) { harness.Main(m) }

// progress counts answers, so that a fault can wait for the load to be running.
type progress struct{ atomic.Int64 }

// await returns true after n more answers, or false once ctx has ended.
func (p *progress) await(ctx context.Context, n int64) bool {
	for goal := p.Load() + n; p.Load() < goal && ctx.Err() == nil; {
		time.Sleep(time.Millisecond)
	}
	return ctx.Err() == nil
}

// bounded returns a context that ends a run of n faults if it hangs.
func bounded(t *testing.T, n int) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute+time.Duration(n)*5*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func cube(dim int) *repelv1.Space {
	s := new(repelv1.Space)
	for i := range dim {
		s.Parameters = append(s.Parameters, &repelv1.Parameter{
			Name:   fmt.Sprint("x", i+1),
			Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Upper: 1}},
		})
	}
	return s
}

// shares returns a space of so many that sum to 1.
func shares(parts int) *repelv1.Space {
	s, sum := cube(parts), &repelv1.Constraint{Coefficients: map[string]float64{}, Upper: 1, Equal: true}
	for _, p := range s.GetParameters() {
		sum.Coefficients[p.GetName()] = 1
	}
	s.Constraints = append(s.Constraints, sum)
	return s
}

func sparseMixture() *repelv1.Space {
	s := shares(6)
	s.AtMost = []*repelv1.AtMost{{Count: 3, Parameters: []string{"x1", "x2", "x3", "x4", "x5", "x6"}}}
	return s
}

// rankedShares takes a Markov chain.
func rankedShares() *repelv1.Space {
	s := shares(11)
	for i := 1; i < 11; i++ {
		s.Constraints = append(s.Constraints, &repelv1.Constraint{Coefficients: map[string]float64{fmt.Sprint("x", i): 1, fmt.Sprint("x", i+1): -1}})
	}
	return s
}

func branches() *repelv1.Space {
	s := cube(4)
	s.Parameters[0].Domain = &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: []string{"svm", "tree"}}}
	s.Parameters[2].When = []*repelv1.Condition{{Parameter: "x1", Categories: []string{"svm"}}}
	s.Parameters[3].When = []*repelv1.Condition{{Parameter: "x1", Categories: []string{"tree"}}}
	s.Parameters[3].Domain = &repelv1.Parameter_Levels{Levels: &repelv1.Levels{Values: []float64{0.1, 0.2, 0.5}}}
	return s
}

func lengthscales(l ...float64) *repelv1.Settings {
	return &repelv1.Settings{Kernel: &repelv1.Kernel{Lengthscales: l}}
}

func collect(seq iter.Seq2[*repelv1.Point, error]) ([]*repelv1.Point, error) {
	var points []*repelv1.Point
	for p, err := range seq {
		if err != nil {
			return nil, err
		}
		points = append(points, p)
	}
	return points, nil
}

// place tells points apart by every bit of their coordinates.
func place(p *repelv1.Point) string { return fmt.Sprint(p.GetCoordinates()) }
