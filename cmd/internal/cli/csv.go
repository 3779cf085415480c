package cli

import (
	"bufio"
	"regexp"
	"strings"
)

// csv prints rows for a spreadsheet. encoding/csv would leave a semicolon or a tab bare, and some spreadsheets split cells there.
func (p *printer) csv(heading []string, rows [][]string) error {
	out := bufio.NewWriter(p.w)
	for _, row := range append([][]string{heading}, rows...) {
		cells := make([]string, len(row))
		for i, text := range row {
			if p.terminal {
				text = harmless(text, "")
			}
			cells[i] = csvCell(text)
		}
		_, _ = out.WriteString(strings.Join(cells, ",") + "\n") // Flush has the error
	}
	return out.Flush()
}

const (
	numeral    = `[(\p{Sc}]?\.?\p{Nd}[\p{Nd}.,:/ %)-]*`
	month      = `(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)`
	dayOfMonth = month + `[ /-]?` + numeral + `|` + numeral + month + `(?:[ /-]?` + numeral + `)?`
)

var (
	// A cell that starts with an apostrophe gets another, so that taking one off always gives the name back.
	formula = regexp.MustCompile(`^[\t\r\n']|^[\s\pZ\pC]*[=+\-@＝＋－＠]`)
	// notText is what a spreadsheet would show otherwise than it is written, as it does 007, 1e5, 3/4, MAR1 and true.
	notText     = regexp.MustCompile(`(?i)^\s*(?:true|false|#[a-z/0]+[!?]?|` + numeral + `(?:e[+-]?\d+|t` + numeral + `z?|[ap]m|\p{Sc})?|` + dayOfMonth + `)\s*$`)
	plainNumber = regexp.MustCompile(`^(?:0|[1-9]\d{0,10})$`)
)

// csvCell puts an apostrophe, which marks text, before whatever would be run or altered.
func csvCell(text string) string {
	if formula.MatchString(text) || (notText.MatchString(text) && !plainNumber.MatchString(text)) {
		text = "'" + text
	}
	if strings.ContainsAny(text, "\",;\t\r\n") || strings.TrimSpace(text) != text {
		return `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return text
}
