package check

import (
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
)

func TestCompose(t *testing.T) {
	load := func(text string) (*types.Project, error) {
		return loader.LoadWithContext(t.Context(), types.ConfigDetails{
			WorkingDir:  "../compose",
			ConfigFiles: []types.ConfigFile{{Filename: "compose.yaml", Content: []byte(text)}},
		})
	}
	text := read(t, "../compose/compose.yaml")
	if _, err := load(strings.Replace(text, "read_only:", "readonly:", 1)); err == nil {
		t.Error("a misspelt field passes")
	}
	project, err := load(text)
	if err != nil {
		t.Fatal(err)
	}
	for name, service := range project.Services {
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes port %d beyond loopback", name, port.Target)
			}
		}
	}
	repel := project.Services["repel"]
	read(t, repel.Build.Context+"/"+repel.Build.Dockerfile)
	read(t, project.Services["prometheus"].Volumes[0].Source+"/prometheus.yml")
	if file := repel.Environment["REPEL_TENANTS_FILE"]; file == nil || *file != "/run/secrets/"+repel.Secrets[0].Source {
		t.Error("the server does not read its tokens from the secret")
	}
}
