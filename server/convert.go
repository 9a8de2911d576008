package server

import (
	"slices"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
	"github.com/repel-dpp/repel/server/internal/session"
)

// Conversions check only what the API can say and the sampler cannot. They share slices
// between their input and their output.

// enumeration lists the sampler's value for each number of an enum of the API.
type enumeration[P ~int32, T comparable] []T

var (
	families = enumeration[repelv1.KernelFamily, kernels.Family]{
		kernels.Default, kernels.SE, kernels.Matern12, kernels.Matern32, kernels.Matern52,
		kernels.ProductMatern12, kernels.ProductMatern32, kernels.ProductMatern52,
		kernels.Nystrom, kernels.Fourier, kernels.Polynomial,
	}
	selections = enumeration[repelv1.Selection, sampler.Selection]{sampler.Sample, sampler.Sample, sampler.Joint, sampler.MaxVariance, sampler.MinError}
	engines    = enumeration[repelv1.Engine, sampler.Engine]{sampler.Auto, sampler.Thinning, sampler.InverseCDF}
	estimators = enumeration[repelv1.Estimator, sampler.Estimator]{sampler.DefaultEstimator, sampler.BayesianEstimator, sampler.WSABIEstimator, sampler.UnbiasedEstimator}
)

func (e enumeration[P, T]) from(name string, number P) (value T, err error) {
	if number < 0 || int(number) >= len(e) {
		return value, field.Errorf(name, "unknown value %d", number)
	}
	return e[number], nil
}

// to returns the highest number that means value.
func (e enumeration[P, T]) to(value T) P {
	for i, v := range slices.Backward(e) {
		if v == value {
			return P(i)
		}
	}
	return 0
}

func spaceFrom(sp *repelv1.Space) (d session.Definition, err error) {
	d.Space.Parameters = make([]space.Parameter, len(sp.GetParameters()))
	d.Forms = make([]session.Form, len(sp.GetParameters()))
	for i, p := range sp.GetParameters() {
		if d.Space.Parameters[i], d.Forms[i], err = parameterFrom(p); err != nil {
			return d, field.In(err, "space.parameters[%d]", i)
		}
	}
	for _, c := range sp.GetConstraints() {
		d.Space.Constraints = append(d.Space.Constraints, space.Constraint{Coefficients: c.GetCoefficients(), Upper: c.GetUpper()})
	}
	return d, nil
}

func parameterFrom(p *repelv1.Parameter) (out space.Parameter, form session.Form, err error) {
	out.Name = p.GetName()
	switch r, n, c := p.GetReal(), p.GetInteger(), p.GetCategorical(); {
	case r != nil:
		out.Lower, out.Upper, out.Step, out.Log = r.GetLower(), r.GetUpper(), r.GetStep(), r.GetLog()
		if out.Log && out.Step != 0 {
			err = field.Errorf("real.step", "a log scale takes no step")
		}
	case n != nil:
		out.Lower, out.Upper, out.Step, out.Log = float64(n.GetLower()), float64(n.GetUpper()), float64(n.GetStep()), n.GetLog()
		if form = session.IntegerWithStep; out.Step == 0 {
			out.Step, form = 1, session.Integer
		}
		err = checkIntegers(n)
	case c != nil:
		if out.Categories = c.GetNames(); len(out.Categories) == 0 {
			err = field.Errorf("categorical.names", "need at least one")
		}
	default:
		err = field.Errorf("domain", "need one of real, integer and categorical")
	}
	return out, form, err
}

// checkIntegers keeps to what float64 holds exactly.
func checkIntegers(n *repelv1.IntegerRange) error {
	const most = 1 << 52
	switch {
	case n.GetLower() < -most || n.GetLower() > most:
		return field.Errorf("integer.lower", "must be within ±2^52, got %d", n.GetLower())
	case n.GetUpper() < -most || n.GetUpper() > most:
		return field.Errorf("integer.upper", "must be within ±2^52, got %d", n.GetUpper())
	case n.GetStep() < 0 || n.GetStep() > 2*most:
		return field.Errorf("integer.step", "must be between 0 and 2^53, got %d", n.GetStep())
	}
	return nil
}

func spaceTo(d session.Definition) *repelv1.Space {
	out := &repelv1.Space{}
	for i, p := range d.Space.Parameters {
		q := &repelv1.Parameter{Name: p.Name}
		switch {
		case len(p.Categories) > 0:
			q.Domain = &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: p.Categories}}
		case d.Forms[i] == session.Plain:
			q.Domain = &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: p.Lower, Upper: p.Upper, Log: p.Log, Step: p.Step}}
		default:
			n := &repelv1.IntegerRange{Lower: int64(p.Lower), Upper: int64(p.Upper), Log: p.Log}
			if d.Forms[i] == session.IntegerWithStep {
				n.Step = int64(p.Step)
			}
			q.Domain = &repelv1.Parameter_Integer{Integer: n}
		}
		out.Parameters = append(out.Parameters, q)
	}
	for _, c := range d.Space.Constraints {
		out.Constraints = append(out.Constraints, &repelv1.Constraint{Coefficients: c.Coefficients, Upper: c.Upper})
	}
	return out
}

func settingsFrom(s *repelv1.Settings) (out session.Settings, err error) {
	out.Given.Settings, out.Given.Kernel, out.Given.Quality = s != nil, s.GetKernel() != nil, s.GetQuality() != nil
	out.Given.Selection = s.GetSelection() != repelv1.Selection_SELECTION_UNSPECIFIED
	out.Noise, out.BestOf, out.Sweeps = s.GetNoise(), int(s.GetBestOf()), int(s.GetSweeps())
	out.WSABI = s.GetQuality().GetWsabi() != nil
	mixture := s.GetQuality().GetMixture()
	if mixture != nil && len(mixture.GetComponents()) == 0 {
		return out, field.Errorf("settings.mixture", "need at least one") // spelt as the sampler would
	}
	for _, g := range mixture.GetComponents() {
		out.Mixture = append(out.Mixture, sampler.Gaussian{Weight: g.GetWeight(), Mean: g.GetMean(), Widths: g.GetWidths()})
	}
	if out.Selection, err = selections.from("settings.selection", s.GetSelection()); err != nil {
		return out, err
	}
	if out.Engine, err = engines.from("settings.engine", s.GetEngine()); err != nil {
		return out, err
	}
	k := s.GetKernel()
	out.Kernel = kernels.Kernel{
		Lengthscales: k.GetLengthscales(), Matrix: k.GetMatrix(), Variance: k.GetVariance(),
		Rank: int(k.GetRank()), Degree: int(k.GetDegree()),
	}
	if out.Kernel.Family, err = families.from("settings.kernel.family", k.GetFamily()); err != nil {
		return out, err
	}
	out.Kernel.Base, err = families.from("settings.kernel.base", k.GetBase())
	return out, err
}

func settingsTo(s session.Settings) *repelv1.Settings {
	if !s.Given.Settings {
		return nil
	}
	out := &repelv1.Settings{Noise: s.Noise, BestOf: int32(s.BestOf), Sweeps: int32(s.Sweeps), Engine: engines.to(s.Engine)}
	if s.Given.Kernel {
		out.Kernel = kernelTo(s.Kernel)
	}
	if s.Given.Selection {
		out.Selection = selections.to(s.Selection)
	}
	switch {
	case s.WSABI:
		out.Quality = &repelv1.Quality{Kind: &repelv1.Quality_Wsabi{Wsabi: &repelv1.Wsabi{}}}
	case len(s.Mixture) > 0:
		mixture := &repelv1.Mixture{}
		for _, g := range s.Mixture {
			mixture.Components = append(mixture.Components, &repelv1.Gaussian{Weight: g.Weight, Mean: g.Mean, Widths: g.Widths})
		}
		out.Quality = &repelv1.Quality{Kind: &repelv1.Quality_Mixture{Mixture: mixture}}
	case s.Given.Quality:
		out.Quality = &repelv1.Quality{}
	}
	return out
}

func kernelTo(k kernels.Kernel) *repelv1.Kernel {
	return &repelv1.Kernel{
		Family: families.to(k.Family), Lengthscales: k.Lengthscales, Matrix: k.Matrix, Variance: k.Variance,
		Rank: int32(k.Rank), Base: families.to(k.Base), Degree: int32(k.Degree),
	}
}

func sessionTo(info session.Info) *repelv1.Session {
	out := &repelv1.Session{Id: info.ID}
	if len(info.Space.Parameters) == 0 {
		return out // damaged
	}
	out.Space, out.Seed, out.Settings = spaceTo(info.Definition), &info.Seed, settingsTo(info.Settings)
	out.PointCount, out.CreateTime = int64(info.Points), timestamppb.New(info.Created)
	if s := info.Status; s != nil {
		out.ResolvedKernel, out.Saturated = kernelTo(s.Kernel), &s.Saturated
		if s.Approximate {
			out.ApproximationError = &s.ApproximationError
		}
	}
	return out
}

func pointsFrom(points []*repelv1.Point) []sampler.Point {
	out := make([]sampler.Point, len(points))
	for i, p := range points {
		out[i] = sampler.Point{Coordinates: p.GetCoordinates(), Value: p.GetValue(), HasValue: p.Value != nil}
	}
	return out
}

func pointsTo(points []sampler.Point) []*repelv1.Point {
	out, backing := make([]*repelv1.Point, len(points)), make([]repelv1.Point, len(points))
	for i, p := range points {
		q := &backing[i]
		q.Id, q.Coordinates, q.Variance, q.Engine = p.ID, p.Coordinates, p.Variance, engines.to(p.Engine)
		if p.HasValue {
			q.Value = new(p.Value)
		}
		if p.Candidate >= 0 {
			q.CandidateIndex = new(int32(p.Candidate))
		}
		out[i] = q
	}
	return out
}

func locationsFrom(locations []*repelv1.Location) [][]float64 {
	out := make([][]float64, len(locations))
	for i, l := range locations {
		out[i] = l.GetCoordinates()
	}
	return out
}

// withinFrom refuses an empty box or list, which the sampler would take for the whole space.
func withinFrom(r *repelv1.DrawRequest) (o sampler.DrawOptions, err error) {
	if box := r.GetBox(); box != nil {
		if o.Lower, o.Upper = box.GetLower(), box.GetUpper(); len(o.Lower) == 0 {
			return o, field.Errorf("box.lower", "need one value per parameter")
		}
	}
	if c := r.GetCandidates(); c != nil {
		if o.Candidates, o.Weights = locationsFrom(c.GetLocations()), c.GetWeights(); len(o.Candidates) == 0 {
			return o, field.Errorf("candidates.locations", "need at least one")
		}
	}
	return o, nil
}
