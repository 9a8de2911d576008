package session

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

// A countdown is cancelled once its Err has been called a number of times.
type countdown struct {
	context.Context
	left atomic.Int64
}

func cancelAfter(t *testing.T, checks int64) *countdown {
	c := &countdown{Context: t.Context()}
	c.left.Store(checks)
	return c
}

func (c *countdown) Err() error {
	if c.left.Add(-1) < 0 {
		return context.Canceled
	}
	return nil
}

// equalities returns a cube under equalities that each name all parameters, and pass through its middle.
func equalities(dim, count int) *pb.Space {
	sp, rng := cube(dim), rand.New(rand.NewPCG(1, 1))
	for range count {
		c := &pb.Constraint{Coefficients: map[string]float64{}, Equal: true}
		for _, p := range sp.Parameters {
			c.Coefficients[p.Name] = rng.NormFloat64()
			c.Upper += c.Coefficients[p.Name] / 2
		}
		sp.Constraints = append(sp.Constraints, c)
	}
	return sp
}

func changeSpace(ctx context.Context, m *Manager, name Name, sp *pb.Space) error {
	_, err := m.Update(ctx, name, &pb.UpdateSessionRequest{Space: sp}, func(s *pb.Session) (*pb.Session, error) {
		return &pb.Session{Space: sp, Settings: s.Settings}, nil
	})
	return err
}

// Solving equalities allocates as it goes, so bytes stand for work. To finish would take several gigabytes.
func TestPreparingASpaceStopsWhenCancelled(t *testing.T) {
	m, name, sp := newManager(openStore(t, "memory")), Name{ID: "old"}, equalities(1000, 150)
	createCube(t, m, name, 1000)
	for title, call := range map[string]func(context.Context) error{
		"create": func(ctx context.Context) error {
			_, err := m.Create(ctx, "", &pb.CreateSessionRequest{Session: &pb.Session{Id: "new", Space: sp}})
			return err
		},
		"update": func(ctx context.Context) error { return changeSpace(ctx, m, name, sp) },
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := call(cancelAfter(t, 8))
		runtime.ReadMemStats(&after)
		if used := (after.TotalAlloc - before.TotalAlloc) >> 20; !errors.Is(err, context.Canceled) || used > 1000 {
			t.Errorf("%s: got %v after allocating %d MiB", title, err, used)
		}
	}
}

func TestAChangeOfSpaceIsWholeWhereverItIsCancelled(t *testing.T) {
	draw := func(m *Manager, name Name) []float64 {
		return must(m.Draw(t.Context(), name, &pb.DrawRequest{Count: 1})).Points[0].Coordinates
	}
	m, sp := newManager(openStore(t, "memory")), equalities(8, 5)
	calm, hurried := Name{ID: "calm"}, Name{ID: "hurried"}
	createCube(t, m, calm, 8)
	createCube(t, m, hurried, 8)
	check(t, changeSpace(t.Context(), m, calm, sp))
	for checks := int64(1); ; checks += 1 + checks/4 {
		err := changeSpace(cancelAfter(t, checks), m, hurried, sp)
		if err == nil {
			break
		}
		if !errors.Is(err, context.Canceled) {
			t.Fatalf("after %d checks: %v", checks, err)
		}
	}
	if got, want := draw(m, hurried), draw(m, calm); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
