package steps

import "testing"

func TestALineBreakEndsOnlyAFinishedExpression(t *testing.T) {
	for text, want := range map[string]string{
		"input.a or\n\tinput.b":   "input.a or input.b",
		"input.a %\n\t2":          "input.a % 2",
		"input.or\n\tinput.b":     "input.or; input.b",
		"input.color\n\torders.b": "input.color; orders.b",
	} {
		if got := brief(text); got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}
