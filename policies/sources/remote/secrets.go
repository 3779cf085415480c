package remote

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// Secrets are texts that may appear in no message. Ours never quote one, but a server's or a library's may.
type Secrets []string

// shortest is the least that is hidden. Anything less is in every message, and hiding it would give it away.
const shortest = 4

// Add takes a secret, in each way that it may come to be spelt.
func (s *Secrets) Add(secret string) {
	quoted := strconv.Quote(secret)
	spellings := []string{secret, quoted[1 : len(quoted)-1], url.QueryEscape(secret), url.PathEscape(secret)}
	if _, afterScheme, hasScheme := strings.Cut(secret, " "); hasScheme { // as in Bearer abc
		spellings = append(spellings, afterScheme)
	}
	for _, spelling := range spellings {
		if len(spelling) >= shortest && !slices.Contains(*s, spelling) {
			*s = append(*s, spelling)
		}
	}
	// One secret may lie within another.
	slices.SortStableFunc(*s, func(a, b string) int { return len(b) - len(a) })
}

// Hide returns a text without them.
func (s Secrets) Hide(text string) string {
	const hidden, cutShort = "[hidden]", "…"
	for _, secret := range s {
		text = strings.ReplaceAll(text, secret, hidden)
		// A long quotation is cut short, perhaps in the middle of one.
		for length := len(secret) - 1; length >= shortest && strings.Contains(text, cutShort); length-- {
			for _, end := range []string{cutShort, `"` + cutShort} {
				text = strings.ReplaceAll(text, secret[:length]+end, hidden+end)
			}
		}
	}
	return text
}
