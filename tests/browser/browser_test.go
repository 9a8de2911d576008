//go:build browser

// Package browser looks at the page in headless Chromium, which must be on the path.
package browser

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/repel-dpp/repel/tests/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// A tab fails its test on any message in the console that has not been expected.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu                 sync.Mutex
	requests, expected []string
}

func open(t *testing.T, url string) *tab {
	t.Helper()
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]), chromedp.DisableGPU, chromedp.WindowSize(1200, 900),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 { // Chromium would refuse to start
		options = append(options, chromedp.NoSandbox)
	}
	ctx, timedOut := context.WithTimeout(context.Background(), 2*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := &tab{t: t, ctx: ctx}
	var readers sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		quit()
		timedOut()
		readers.Wait()
	})
	messages, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	readers.Go(func() {
		for m, err := range messages {
			b.mu.Lock()
			if err == nil && !slices.ContainsFunc(b.expected, func(part string) bool { return strings.Contains(m.Text, part) }) {
				t.Errorf("the console says: %s", m.Text)
			}
			b.mu.Unlock()
		}
	})
	readers.Go(func() {
		for r, err := range requests {
			if err == nil && !strings.HasPrefix(r.Request.URL, "data:") {
				b.mu.Lock()
				b.requests = append(b.requests, r.Request.URL)
				b.mu.Unlock()
			}
		}
	})
	b.do(chromedp.Navigate(url))
	return b
}

// expect lets the console have messages that contain one of some texts.
func (b *tab) expect(parts ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.expected = append(b.expected, parts...)
}

func (b *tab) requested() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.requests)
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

func value[T any](b *tab, expression string) T {
	b.t.Helper()
	v, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return v
}

// texts returns those of the elements that match a selector and are shown.
func (b *tab) texts(selector string) []string {
	b.t.Helper()
	return value[[]string](b, fmt.Sprintf(`[...document.querySelectorAll(%q)].filter((e) => e.checkVisibility()).map((e) => e.textContent)`, selector))
}

// await waits until an element that matches a selector shows some text.
func (b *tab) await(selector, text string) {
	b.t.Helper()
	script := fmt.Sprintf(`[...document.querySelectorAll(%q)].some((e) => e.checkVisibility() && e.textContent.includes(%q))`, selector, text)
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		if found, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script)); found { // it fails while a page loads
			return
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("%s does not show %q, but %.2000q", selector, text, b.texts(selector))
		}
	}
}

// pointAt moves the mouse to the middle of an element.
func (b *tab) pointAt(selector string) {
	b.t.Helper()
	at := value[[]float64](b, fmt.Sprintf(`(async () => {
		const mark = document.querySelector(%q);
		mark.scrollIntoView({block: "center"});
		await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
		const box = mark.getBoundingClientRect();
		return [box.x + box.width / 2, box.y + box.height / 2];
	})()`, selector))
	b.do(chromedp.MouseEvent(chromedp.MouseMoved, at[0], at[1]))
}

// repel runs the command, and returns its standard output.
func repel(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Getenv("REPEL_BINARY"), args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("repel %q: %v\n%s", args, err, &stderr)
	}
	return string(out)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
