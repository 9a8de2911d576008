package convert

import (
	"math"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

// FitMessage converts what a sampler has learnt, apart from the fits of its outcomes.
func FitMessage(f sampler.Fit) *repelv1.Fit {
	const mostOutliers = 1000 // so that the reply stays small
	out := &repelv1.Fit{
		ValueCount: int64(f.ValueCount), FailedCount: int64(f.FailedCount), Lengthscales: f.Lengthscales,
		Mean: f.Mean, SignalSd: f.SignalSD, NoiseSd: f.NoiseSD, OutlierIds: f.OutlierIDs[:min(len(f.OutlierIDs), mostOutliers)],
		NoiseLow: f.NoiseLow, NoiseHigh: f.NoiseHigh, NoiseUnclear: f.NoiseUnclear, Outcome: f.Outcome, Importances: f.Importances,
	}
	if f.Best != nil {
		out.Best = PointMessages([]sampler.Point{*f.Best})[0]
	}
	if !math.IsNaN(f.LeaveOneOutR2) {
		out.LeaveOneOutR2 = new(f.LeaveOneOutR2)
	}
	if f.WithinLimitsCount != nil {
		out.WithinLimitsCount = new(int64(*f.WithinLimitsCount))
	}
	return out
}

// RecommendationMessage converts a run to trust.
func RecommendationMessage(r sampler.Recommendation) *repelv1.Recommendation {
	return &repelv1.Recommendation{
		Point: PointMessages([]sampler.Point{r.Point})[0], Mean: r.Mean, Error: r.Error,
		Means: r.Means, Errors: r.Errors, Chance: r.Chance, MissesLimits: r.MissesLimits,
	}
}

// PredictionMessages converts what to expect of each outcome.
func PredictionMessages(predictions []sampler.Prediction) (out []*repelv1.OutcomePrediction) {
	for _, p := range predictions {
		out = append(out, &repelv1.OutcomePrediction{Name: p.Name, Means: p.Means, Errors: p.Errors, Chances: p.Chances})
	}
	return out
}
