package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// gate is what a preview must pass for a command to say yes.
type gate struct {
	strict  bool
	ignored []string // codes of warnings

	limitsImpact bool // by maxChanged
	maxChanged   int
	allowSkipped bool

	noNewAccess bool
}

// noEvidenceCode is for --ignore. The server has no such warning, since it does not know of --max-changed.
const noEvidenceCode = "NO_EVIDENCE"

func (g *gate) register(flags *pflag.FlagSet, strictUsage string) {
	flags.BoolVar(&g.strict, "strict", false, strictUsage)
	flags.StringSliceVar(&g.ignored, "ignore", nil, "leave out the warnings with this `CODE`; may be repeated")
}

func (g *gate) ignores(warning problem) bool {
	return slices.ContainsFunc(g.ignored, func(code string) bool { return strings.EqualFold(strings.TrimSpace(code), warning.Code) })
}

// objections returns why a preview does not pass. Its warnings must have been sifted.
func (g *gate) objections(p *preview) (objections []string) {
	if len(p.UserErrors) > 0 {
		return nil // those are reason enough
	}
	if g.strict && len(p.Warnings) > 0 {
		objections = append(objections, fmt.Sprintf("--strict allows no warning, and there %s", thereAre(len(p.Warnings))))
	}
	if g.strict && !p.testsPassed() {
		objections = append(objections, "--strict allows no failing test")
	}
	if g.strict && !p.TestsComplete {
		objections = append(objections, "the tests ran out of time, so --strict cannot vouch for them: raise --budget")
	}
	if objection := g.objectToImpact(p.Impact); objection != "" {
		objections = append(objections, objection)
	}
	if objection := g.objectToNewAccess(p); objection != "" {
		objections = append(objections, objection)
	}
	return objections
}

func thereAre(n int) string {
	if n == 1 {
		return "is 1"
	}
	return fmt.Sprintf("are %d", n)
}

func (g *gate) objectToImpact(impact *impact) string {
	if !g.limitsImpact {
		return ""
	}
	switch flipped := impact.NewlyDenied + impact.NewlyAllowed; {
	case flipped > g.maxChanged:
		return fmt.Sprintf("%s would flip, which is more than --max-changed %d", count(flipped, "decision"), g.maxChanged)
	case flipped+impact.Skipped > g.maxChanged && !g.allowSkipped:
		return fmt.Sprintf("%s could not be replayed, and might flip: pass --allow-skipped to count only those that were", count(impact.Skipped, "decision"))
	case !impact.Complete:
		return cannotVouch("--max-changed", impact)
	case g.strict && g.lackOfEvidence(impact) != nil:
		return "with no evidence, --strict cannot vouch for --max-changed"
	}
	return ""
}

// lackOfEvidence returns a warning if --max-changed would pass a change that nothing was replayed for, and otherwise nil.
func (g *gate) lackOfEvidence(impact *impact) *problem {
	if !g.limitsImpact || impact == nil || len(impact.ChangesWithoutEvidence) == 0 {
		return nil
	}
	return g.noEvidence(fmt.Sprintf("there is no evidence for the change to %s: no decision that it bears on was replayed, "+
		"so --max-changed has checked nothing. Give it some with --requests", listFirstFew(impact.ChangesWithoutEvidence)))
}

// noEvidence returns that warning, or nil if it is to be ignored.
func (g *gate) noEvidence(message string) *problem {
	warning := &problem{Code: noEvidenceCode, Message: message}
	if g.ignores(*warning) {
		return nil
	}
	return warning
}

// refuse prints some objections, and returns errNo if there are any.
func (a *app) refuse(objections []string) error {
	for _, objection := range objections {
		a.err.line("%s %s", red("refused:"), objection)
	}
	if len(objections) > 0 {
		return errNo
	}
	return nil
}

func cannotVouch(flag string, replay *impact) string {
	return fmt.Sprintf("the replay is not whole, so %s cannot be vouched for. %s If it ran out of time, raise --budget, or lower --replay", flag, strings.Join(replay.Gaps, " "))
}
