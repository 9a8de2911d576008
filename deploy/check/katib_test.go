package check

import (
	"encoding/json"
	"slices"
	"testing"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"
)

func TestKatibSuggestion(t *testing.T) {
	var entries []struct {
		corev1.Container
		AlgorithmName string `json:"algorithmName"`
	}
	if err := yaml.UnmarshalStrict([]byte(read(t, "../katib/suggestion.yaml")), &entries); err != nil {
		t.Fatal(err)
	}
	c := entries[0]
	if err := checkArguments(c.Args); err != nil {
		t.Errorf("%q: %v", c.Args, err)
	}
	if !slices.Contains(c.Args, ":6789") || !slices.Contains(c.Args, "--allow-unauthenticated") {
		t.Errorf("%q does not open port 6789 to Katib", c.Args)
	}
	if len(c.Command) > 0 || len(c.Ports) > 0 {
		t.Error("the image gives the command, and Katib the port")
	}
}

func TestKatibTrialIsAJob(t *testing.T) {
	var experiment struct {
		Spec struct {
			TrialTemplate struct {
				PrimaryContainerName string
				TrialSpec            json.RawMessage
			}
		}
	}
	if err := yaml.Unmarshal([]byte(read(t, "../katib/experiment.yaml")), &experiment); err != nil {
		t.Fatal(err)
	}
	template := experiment.Spec.TrialTemplate
	var job batchv1.Job
	if err := yaml.UnmarshalStrict(template.TrialSpec, &job); err != nil {
		t.Fatal(err)
	}
	if name := job.Spec.Template.Spec.Containers[0].Name; name != template.PrimaryContainerName {
		t.Errorf("Katib would collect metrics from %q, and the container is %q", template.PrimaryContainerName, name)
	}
}
