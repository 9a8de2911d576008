// Package convert translates between the API's messages and the sampler's types.
//
// A conversion never fails, so that a stored message can always be loaded; check.go has what a new
// request must pass first. Conversions share slices between their input and their output.
package convert

import (
	"cmp"

	"github.com/repel-dpp/repel/internal/param"
	"github.com/repel-dpp/repel/kernels"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// Space converts a space.
func Space(sp *repelv1.Space) (out space.Space) {
	for _, p := range sp.GetParameters() {
		out.Parameters = append(out.Parameters, parameter(p))
	}
	for _, c := range sp.GetConstraints() {
		out.Constraints = append(out.Constraints, space.Constraint{Coefficients: c.GetCoefficients(), Upper: c.GetUpper(), Equal: c.GetEqual()})
	}
	for _, g := range sp.GetAtMost() {
		out.AtMost = append(out.AtMost, space.AtMost{Count: int(g.GetCount()), Parameters: g.GetParameters()})
	}
	return out
}

// Domain returns the values that a parameter takes.
func Domain(p *repelv1.Parameter) *param.Domain { return new(param.Of(parameter(p))) }

// Domains returns the Domain of each parameter.
func Domains(params []*repelv1.Parameter) (domains []*param.Domain) {
	for _, p := range params {
		domains = append(domains, Domain(p))
	}
	return domains
}

func parameter(p *repelv1.Parameter) space.Parameter {
	out := space.Parameter{Name: p.GetName(), Categories: p.GetCategorical().GetNames(), When: conditions(p.GetWhen())}
	if r := p.GetReal(); r != nil {
		out.Lower, out.Upper, out.Step, out.Log = r.GetLower(), r.GetUpper(), r.GetStep(), r.GetLog()
	}
	if n := p.GetInteger(); n != nil {
		out.Lower, out.Upper, out.Step, out.Log = float64(n.GetLower()), float64(n.GetUpper()), float64(cmp.Or(n.GetStep(), 1)), n.GetLog()
	}
	if l := p.GetLevels(); l != nil {
		out.Levels, out.Log = l.GetValues(), l.GetLog()
	}
	for _, row := range p.GetCategorical().GetDescriptors() {
		out.Descriptors = append(out.Descriptors, row.GetValues())
	}
	return out
}

func conditions(all []*repelv1.Condition) (out []space.Condition) {
	for _, c := range all {
		out = append(out, space.Condition{Parameter: c.GetParameter(), Categories: c.GetCategories(), Values: c.GetValues()})
	}
	return out
}

// Settings converts settings.
func Settings(s *repelv1.Settings) sampler.Settings {
	out := sampler.Settings{
		Kernel: Kernel(s.GetKernel()), Noise: s.GetNoise(), Selection: selections.from(s.GetSelection()),
		BestOf: int(s.GetBestOf()), Sweeps: int(s.GetSweeps()), Engine: engines.from(s.GetEngine()),
		WSABI: s.GetQuality().GetWsabi() != nil, Goal: goals.from(s.GetGoal()), Replicates: s.GetReplicates(),
		ValueName: s.GetValueName(),
	}
	if s != nil {
		out.NoiseSD = s.NoiseSd
	}
	for _, o := range s.GetOutcomes() {
		out.Outcomes = append(out.Outcomes, sampler.Outcome{
			Name: o.GetName(), Goal: goals.from(o.GetGoal()), Target: o.Target, Lower: o.Lower, Upper: o.Upper, NoiseSD: o.NoiseSd,
		})
	}
	for _, g := range s.GetQuality().GetMixture().GetComponents() {
		out.Mixture = append(out.Mixture, sampler.Gaussian{Weight: g.GetWeight(), Mean: g.GetMean(), Widths: g.GetWidths()})
	}
	if s.GetSelection() == repelv1.Selection_SELECTION_UNSPECIFIED && HasGoal(s) && !out.WSABI && out.Mixture == nil {
		out.Selection = sampler.Latin
	}
	return out
}

// ResolvedSelection returns the selection that some settings come to.
func ResolvedSelection(s *repelv1.Settings) repelv1.Selection {
	return selections.to(Settings(s).Selection)
}

// Kernel converts a kernel.
func Kernel(k *repelv1.Kernel) kernels.Kernel {
	return kernels.Kernel{
		Family: families.from(k.GetFamily()), Lengthscales: k.GetLengthscales(), Matrix: k.GetMatrix(), Variance: k.GetVariance(),
		Rank: int(k.GetRank()), Base: families.from(k.GetBase()), Degree: int(k.GetDegree()),
	}
}

// KernelMessage is the inverse of Kernel.
func KernelMessage(k kernels.Kernel) *repelv1.Kernel {
	return &repelv1.Kernel{
		Family: families.to(k.Family), Lengthscales: k.Lengthscales, Matrix: k.Matrix, Variance: k.Variance,
		Rank: int32(k.Rank), Base: families.to(k.Base), Degree: int32(k.Degree),
	}
}

// Points converts points.
func Points(points []*repelv1.Point) []sampler.Point {
	out := make([]sampler.Point, len(points))
	for i, p := range points {
		out[i] = sampler.Point{
			ID: p.GetId(), Coordinates: p.GetCoordinates(), Value: p.GetValue(), HasValue: p.Value != nil,
			Variance: p.GetVariance(), Engine: engines.from(p.GetEngine()), Candidate: -1, Failed: p.GetFailed(), InBox: p.GetInBox(),
			Results: p.GetResults(),
		}
		if p.CandidateIndex != nil {
			out[i].Candidate = int(p.GetCandidateIndex())
		}
	}
	return out
}

// PointMessages is the inverse of Points.
func PointMessages(points []sampler.Point) []*repelv1.Point {
	out, backing := make([]*repelv1.Point, len(points)), make([]repelv1.Point, len(points))
	for i, p := range points {
		q := &backing[i]
		q.Id, q.Coordinates, q.Variance, q.Engine = p.ID, p.Coordinates, p.Variance, engines.to(p.Engine)
		q.Failed, q.InBox, q.Results = p.Failed, p.InBox, p.Results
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

// Results converts the results of some runs.
func Results(results []*repelv1.Results) []map[string]float64 {
	out := make([]map[string]float64, len(results))
	for i, r := range results {
		out[i] = r.GetValues()
	}
	return out
}

// Locations converts locations, and none to nil.
func Locations(locations []*repelv1.Location) [][]float64 {
	if len(locations) == 0 {
		return nil
	}
	out := make([][]float64, len(locations))
	for i, l := range locations {
		out[i] = l.GetCoordinates()
	}
	return out
}

// DrawOptions returns where a request asks to draw.
func DrawOptions(r *repelv1.DrawRequest) sampler.DrawOptions {
	box := cmp.Or(r.GetBox(), r.GetCandidates().GetBox())
	return sampler.DrawOptions{
		Lower: box.GetLower(), Upper: box.GetUpper(),
		Candidates: Locations(r.GetCandidates().GetLocations()), Weights: r.GetCandidates().GetWeights(),
		Exclude: conditions(r.GetExclude()), Same: r.GetSame(),
	}
}

// Estimator converts an estimator.
func Estimator(e repelv1.Estimator) sampler.Estimator { return estimators.from(e) }
