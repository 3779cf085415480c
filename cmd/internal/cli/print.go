package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"

	"golang.org/x/term"
	"golang.org/x/text/width"
)

// printer writes for a person. Whatever is not its own format string is made
// harmless first, so that a name or a message cannot steer the terminal.
type printer struct {
	w        io.Writer
	terminal bool
}

func newPrinter(w io.Writer) *printer {
	file, isFile := w.(*os.File)
	terminal := isFile && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
	return &printer{w: w, terminal: terminal}
}

// painted is text with an SGR colour, which shows only on a terminal.
type painted struct {
	colour, text string
}

func red(text string) painted    { return painted{"1;31", text} }
func green(text string) painted  { return painted{"1;32", text} }
func yellow(text string) painted { return painted{"33", text} }
func bold(text string) painted   { return painted{"1", text} }
func dim(text string) painted    { return painted{"2", text} }

// block is text that may keep its line ends and tabs.
type block string

func harmless(text, kept string) string {
	var out strings.Builder
	for _, r := range text {
		if (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) && !strings.ContainsRune(kept, r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func (p *printer) line(format string, args ...any) {
	for i, arg := range args {
		switch arg := arg.(type) {
		case string:
			args[i] = harmless(arg, "")
		case block:
			args[i] = harmless(string(arg), "\n\t")
		case painted:
			args[i] = harmless(arg.text, "\t")
			if p.terminal && arg.colour != "" && arg.text != "" && os.Getenv("NO_COLOR") == "" {
				args[i] = fmt.Sprintf("\x1b[%sm%s\x1b[0m", arg.colour, args[i])
			}
		}
	}
	fmt.Fprintln(p.w, strings.TrimRight(fmt.Sprintf(format, args...), " "))
}

func printJSON[T any](p *printer, value T) error {
	encoder := json.NewEncoder(harmlessJSON{p.w})
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// table prints rows under a heading, in columns.
func (p *printer) table(heading []string, rows [][]string) {
	all := append([][]string{heading}, rows...)
	widths := make([]int, len(heading))
	for _, row := range all {
		for i := range row {
			row[i] = harmless(row[i], "")
			widths[i] = max(widths[i], columnsOf(row[i]))
		}
	}
	for n, row := range all {
		var text strings.Builder
		for i, cell := range row {
			text.WriteString(cell)
			text.WriteString(strings.Repeat(" ", widths[i]+2-columnsOf(cell)))
		}
		if line := strings.TrimRight(text.String(), " "); n == 0 {
			p.line("%s", dim(line))
		} else {
			p.line("%s", line)
		}
	}
}

// columnsOf is how wide a terminal draws some text.
func columnsOf(text string) (columns int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf): // such as an accent, drawn over its letter
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			columns += 2
		default:
			columns++
		}
	}
	return columns
}

var diffColours = map[byte]string{'+': "32", '-': "31", '@': "36"}

func (p *printer) diff(text string) {
	for line := range strings.Lines(text) {
		colour := diffColours[line[0]]
		p.line("%s", painted{colour, strings.TrimSuffix(line, "\n")})
	}
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func when(instant *time.Time, otherwise string) string {
	if instant == nil {
		return otherwise
	}
	return instant.UTC().Format("2006-01-02 15:04Z")
}

func words(enum string) string { return strings.ToLower(strings.ReplaceAll(enum, "_", " ")) }
