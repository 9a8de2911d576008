// Package posterior keeps a Gaussian process's posterior for a changing list of points, under one
// kernel and noise. There are two models behind one interface: Exact for the stationary kernels,
// and a finite-rank one for the kernels that are a sum of features.
//
// An edit only records a change. The next query catches up with the edits, and keeps its progress
// if it is cancelled. A result therefore depends on the sequence of edits alone, and not on when
// queries ran: a posterior that has replayed the edits agrees to the last bit.
//
// Points are in the parameters' own units. Variances are for a signal variance of 1, noise included.
package posterior

import (
	"context"
	"errors"
	"fmt"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// Posterior is the process given the points appended and not removed. It is not safe for concurrent use.
type Posterior interface {
	// Append adds a point. It keeps x, which must not change afterwards.
	Append(x []float64)
	// Remove deletes the points at some indices, which are in rising order.
	Remove(indices ...int)
	// Mark returns a function that undoes all later edits. Those must leave the present points alone.
	Mark() (undo func())
	// Epoch changes whenever V may have risen somewhere, which outdates the bounds and the
	// solved proposals that a caller keeps. Append does not change it.
	Epoch() int
	// Worn reports that so many removals have piled up that a new Posterior of the same points
	// would be quicker to rebuild than this one.
	Worn() bool

	// Variances returns V at each point.
	Variances(ctx context.Context, points [][]float64) ([]float64, error)
	// VarianceCost returns roughly how many nanoseconds that takes for one point, by a fixed formula.
	VarianceCost() float64
	// MeanVariance returns Z, the mean of V over the region.
	MeanVariance(ctx context.Context, accuracy Accuracy) (float64, error)
	// Reductions returns, for each point, how much appending it would lower the mean of V
	// over the probes or, if they are nil, over the region. Probes serve one Posterior for one Epoch.
	Reductions(ctx context.Context, points [][]float64, over *chol.Probes) ([]float64, error)
	// ClosedForm returns the integrals of V over a box of the region, valid until the next edit.
	// The kernel must factorise or have finite rank, and the region be continuous and unconstrained.
	ClosedForm(ctx context.Context, box *region.Region) (ClosedForm, error)
	// Mean returns the posterior mean given the evidence and a prior mean of 0. Later edits do not change it.
	Mean(ctx context.Context, e Evidence) (Mean, error)
	// Quadrature returns the weights of the evidence's values in the posterior mean of the integral
	// over the unit cube, and that integral's variance. It needs what ClosedForm needs.
	Quadrature(ctx context.Context, e Evidence) (weights []float64, variance float64, err error)

	// Rank returns the number of features, or 0 if the rank is not finite.
	Rank() int
	// ApproximationError returns how far the kernel is from the one that it stands for, if there is one.
	ApproximationError() (e float64, ok bool)

	// Bytes returns the memory held, apart from a few words for each present point.
	Bytes() int64
	// BytesFor bounds the peak memory of a query once there are n points. It covers the
	// caches in use, and those in needs. Any other memory is announced to Host.Reserve first.
	BytesFor(n int, needs Needs) int64
	// Shed frees what can be computed again from the edits.
	Shed()
}

// Mean is a posterior mean.
type Mean interface {
	// At returns it at points on the unit scale.
	At(units [][]float64) []float64
	// Bytes returns the memory held.
	Bytes() int64
}

// Accuracy says how hard to work for a mean over the region. A model may do better than asked.
type Accuracy int

// The accuracies.
const (
	Rough  Accuracy = iota // from a handful of fixed points
	Probed                 // from about a thousand
	Closed                 // from the ClosedForm
)

// SiteCount fixed points stand for a region in a mean: about a thousand, in whole tiles.
const SiteCount = 86 * vec.Lanes

// SiteBytesFor bounds the memory of probes at that many sites while n points are held.
func SiteBytesFor(n, dim int) int64 { return chol.ProbeBytesFor(SiteCount, n, dim) }

// Needs is a set of the caches that only some queries build, and that grow with the points.
type Needs uint

// The members of Needs.
const (
	NeedClosedForm Needs = 1 << iota
	NeedProbes           // for Reductions, and a Probed mean
	needBoxes            // for a ClosedForm over a part of the region
)

// Evidence is some of the present points, in their order, with a value for each.
type Evidence struct {
	IDs    []int64 // by which to recognise points from an earlier query
	Points [][]float64
	Values []float64
}

// Config describes the process.
type Config struct {
	Region *region.Region
	// Kernel has no defaults left open, and a lengthscale for each axis of the region if it has any.
	Kernel kernels.Kernel
	Noise  float64
	*Host
}

// Host is what a posterior may use of the machine.
type Host struct {
	Threads int
	// MostInverted, if positive, is the most points for which draws will ask for a ClosedForm.
	// What one has left in memory is freed on passing that number.
	MostInverted int
	// Reserve is called before a query takes more memory than BytesFor has said: what BytesFor
	// says now, and extra bytes beside. Its error ends the query.
	Reserve func(ctx context.Context, extra int64) error
}

// New returns the posterior given no points. Its errors name fields of the kernel.
func New(cfg Config) (Posterior, error) {
	if cfg.Kernel.Family.FiniteRank() {
		return newFinite(cfg)
	}
	return newExact(cfg)
}

// ErrUnsupported is returned, wrapped, in place of a result that an engine cannot vouch for.
var ErrUnsupported = errors.New("not supported")

// unsupported wraps an engine's error, unless that came of the context.
func unsupported(ctx context.Context, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnsupported, err)
}
