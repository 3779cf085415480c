package cli

import (
	"bytes"
	"fmt"
	"io"
	"unicode"
)

// harmlessJSON escapes what JSON lets stand as it is, but a terminal would obey. Such
// characters can only be within strings. Each write must be of whole characters.
type harmlessJSON struct{ w io.Writer }

func (h harmlessJSON) Write(text []byte) (int, error) {
	var out bytes.Buffer
	for _, r := range string(text) {
		if r > '~' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) {
			fmt.Fprintf(&out, `\u%04x`, r)
		} else {
			out.WriteRune(r)
		}
	}
	_, err := h.w.Write(out.Bytes())
	return len(text), err
}
