package gateway

import (
	"errors"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/field"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

func TestWhatStandsForNaNIsRefused(t *testing.T) {
	for _, c := range []struct {
		m          proto.Message
		body, path string
	}{
		{&pb.AddPointsRequest{}, `{"points": [{"coordinates": [1], "value": 2}, {"labels": {"a": "NA"}, "value": @}]}`, "points[1].value"},
		{&pb.AddPointsRequest{}, `{"points": [{"coordinates": [1e999, @]}]}`, "points[0].coordinates[1]"},
		{&pb.AddPointsRequest{}, `{"points": [{"createTime": "2026-01-01T00:00:00Z", "results": {"yield": @}}]}`, `points[0].results["yield"]`},
		{&pb.ReportValuesRequest{}, `{"pointIds": [1, 2], "values": ["NaN", @]}`, "values[1]"},
		{&pb.ReportValuesRequest{}, `{"point_ids": [@]}`, "point_ids[0]"},
		{&pb.ReportValuesRequest{}, `{"results": [{"values": {"yield": @}}]}`, `results[0].values["yield"]`},
		{&pb.DrawRequest{}, `{"box": null, "count": @}`, "count"},
		{&pb.Session{}, `{"seed": @}`, "seed"},
		{&pb.Session{}, `{"space": {"parameters": [{"real": {"lower": @, "upper": 1}}]}}`, "space.parameters[0].real.lower"},
		{&pb.Session{}, `{"space": {"constraints": [{"upper": @}]}}`, "space.constraints[0].upper"},
		{&pb.Session{}, `{"settings": {"outcomes": [{"name": "purity", "lower": @}]}}`, "settings.outcomes[0].lower"},
		{&pb.UpdateSessionRequest{}, `{"earlier": {"x": @}}`, `earlier["x"]`},
	} {
		for text, advice := range map[string]string{`null`: `"NaN"`, `"NA"`: `"NaN"`, `"-Inf"`: `"-Infinity"`} {
			body := strings.Replace(c.body, "@", text, 1)
			bad, ok := errors.AsType[*field.Error](request{bodyField: "*"}.decode([]byte(body), c.m))
			if !ok || bad.Field != c.path || !strings.Contains(bad.Reason, advice) {
				t.Errorf("%s: got %v", body, bad)
			}
		}
	}
}

func TestOtherNullsLeaveAFieldOut(t *testing.T) {
	for body, m := range map[string]proto.Message{
		`{"settings": {"noiseSd": null, "kernel": null}}`:                         &pb.UpdateSessionRequest{},
		`{"values": null, "requestId": null, "labels": [{"texts": {"a": "NA"}}]}`: &pb.ReportValuesRequest{},
	} {
		if err := (request{bodyField: "*"}).decode([]byte(body), m); err != nil {
			t.Errorf("%s: %v", body, err)
		}
	}
}

func FuzzCheckNumbersEnds(f *testing.F) {
	for _, body := range []string{`null`, `{"points": [null`, `{"points": [[[null]]]}`, `{null: 1}`, `{"points": [{"results": {null`} {
		f.Add([]byte(body))
	}
	f.Fuzz(func(_ *testing.T, body []byte) {
		_ = checkNumbers(body, new(pb.AddPointsRequest).ProtoReflect().Descriptor())
	})
}
