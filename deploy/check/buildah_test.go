//go:build image

package check

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// An image is the Dockerfile built by buildah, with no daemon and no registry.
type image struct {
	storage   string
	container string
	root      string // of the container's file system
	config    struct {
		User            string
		Entrypoint, Cmd []string
		Volumes         map[string]struct{}
		Healthcheck     struct{ Test []string }
	}
}

func (im *image) buildah(args ...string) *exec.Cmd {
	global := []string{"--storage-driver", "vfs", "--root", im.storage + "/root", "--runroot", im.storage + "/run"}
	cmd := exec.Command("buildah", append(global, args...)...)
	cmd.Env = append(os.Environ(), "BUILDAH_ISOLATION=chroot", "BUILDAH_FORMAT=docker") // the OCI format has no health check
	return cmd
}

func buildImage(t *testing.T, version string) *image {
	t.Helper()
	im := &image{storage: t.TempDir()}
	goEnv := strings.Split(run(t, "go", "env", "GOROOT", "GOMODCACHE", "GOCACHE"), "\n")
	goRoot, modules, cache := goEnv[0], goEnv[1], goEnv[2]
	run(t, "go", "mod", "download", "-C", "../..")

	// The local Go installation stands in for the golang image.
	const certificates = "/etc/ssl/certs/ca-certificates.crt"
	builder := output(t, im.buildah("from", "scratch"))
	output(t, im.buildah("copy", builder, goRoot, "/usr/local/go"))
	output(t, im.buildah("copy", builder, certificates, certificates))
	output(t, im.buildah("copy", builder, t.TempDir(), "/tmp"))
	output(t, im.buildah("config", "--env", "PATH=/usr/local/go/bin", "--env", "GOPROXY=off",
		"--env", "GOMODCACHE=/modules", "--env", "GOCACHE=/cache", builder))
	output(t, im.buildah("commit", "--rm", builder, "localhost/builder"))

	output(t, im.buildah("build", "--pull-never", "--build-arg", "BUILDER=localhost/builder", "--build-arg", "VERSION="+version,
		"--volume", modules+":/modules:ro", "--volume", cache+":/cache", "--tag", "localhost/repel", "../.."))
	im.container = output(t, im.buildah("from", "--pull-never", "localhost/repel"))
	im.root = output(t, im.buildah("mount", im.container))
	config := output(t, im.buildah("inspect", "--type", "image", "localhost/repel"))
	var inspected struct {
		Docker struct{ Config json.RawMessage }
	}
	if err := json.Unmarshal([]byte(config), &inspected); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(inspected.Docker.Config, &im.config); err != nil {
		t.Fatal(err)
	}
	return im
}

// size is that of the image's files, uncompressed.
func (im *image) size(t *testing.T) (bytes int64) {
	t.Helper()
	if err := filepath.Walk(im.root, func(_ string, info os.FileInfo, err error) error {
		if err == nil {
			bytes += info.Size()
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return bytes
}

// command runs argv in the container, as the image's user, on this machine's network.
func (im *image) command(options []string, argv ...string) *exec.Cmd {
	return im.buildah(slices.Concat([]string{"run"}, options, []string{im.container, "--"}, argv)...)
}
