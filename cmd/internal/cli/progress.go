package cli

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// progressBar shows on a terminal that slow work is going on, and how far it has come if that is known.
type progressBar struct {
	done    atomic.Pointer[float64] // from 0 to 1; nil while unknown
	stopped chan struct{}
	drawing sync.WaitGroup
}

// progress shows a bar until done is called.
func (p *printer) progress(doing string) (done func()) { return p.startProgress(doing).stop }

func (p *printer) startProgress(doing string) *progressBar {
	bar := &progressBar{stopped: make(chan struct{})}
	if p.terminal {
		bar.drawing.Go(func() { bar.draw(p, doing) })
	}
	return bar
}

func (b *progressBar) advance(done float64) { b.done.Store(&done) }

func (b *progressBar) stop() {
	close(b.stopped)
	b.drawing.Wait()
}

func (b *progressBar) draw(p *printer, doing string) {
	const (
		patience = 400 * time.Millisecond
		frame    = 100 * time.Millisecond
	)
	started := time.Now()
	wait := patience
	for step := 0; ; step++ {
		select {
		case <-b.stopped:
			if step > 0 {
				fmt.Fprint(p.w, "\r\x1b[K")
			}
			return
		case <-time.After(wait):
			fmt.Fprintf(p.w, "\r%s %s %.0fs", doing, b.picture(step), time.Since(started).Seconds())
			wait = frame
		}
	}
}

func (b *progressBar) picture(step int) string {
	const width = 20
	done := b.done.Load()
	if done == nil {
		return fmt.Sprintf("[%-*s]", width, strings.Repeat(" ", step%(width-2))+"===")
	}
	part := max(0, min(*done, 1))
	return fmt.Sprintf("[%-*s] %2d%%", width, strings.Repeat("=", int(part*width)), int(part*100))
}
