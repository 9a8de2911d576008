package convert

import (
	"strings"
	"testing"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

func TestEnumerationsMatchByName(t *testing.T) {
	for number, name := range pb.KernelFamily_name {
		if want := "KERNEL_FAMILY_" + shout(families[number].String()); number > 0 && name != want {
			t.Errorf("%s stands for %v", name, families[number])
		}
	}
	for number, name := range pb.Selection_name {
		if number > 0 && name != "SELECTION_"+shout(selections[number].String()) {
			t.Errorf("%s stands for %v", name, selections[number])
		}
	}
	for number, name := range pb.Engine_name {
		if number > 0 && name != "ENGINE_"+shout(engines[number].String()) {
			t.Errorf("%s stands for %v", name, engines[number])
		}
	}
	for number, name := range pb.Estimator_name {
		if number > 0 && name != "ESTIMATOR_"+shout(estimators[number].String()) {
			t.Errorf("%s stands for %v", name, estimators[number])
		}
	}
}

func shout(name string) string { return strings.ToUpper(strings.ReplaceAll(name, "-", "_")) }
