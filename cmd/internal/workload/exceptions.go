package workload

import (
	"fmt"
	"strings"
)

// Exceptions says how systems come to be spared the stacks' ban on exports.
type Exceptions string

// The ways to declare exceptions.
const (
	Constant  Exceptions = ""                      // one system in five always holds them
	ByRequest Exceptions = "exceptions-by-request" // each holds them while the request's risk is low
	ByLibrary Exceptions = "exceptions-by-library" // the same, where a library says what is low
)

const riskLibrary = "is_below(limit) if input.context.risk < limit\n"

func holdsExceptions(system int) bool { return system%5 == 0 }

func lowRisk(system int) int { return 20 + system%50 }

// features is "" for a system that declares no exceptions.
func (s Shape) features(system int) string {
	var quoted []string
	for tier := range tiers {
		quoted = append(quoted, fmt.Sprintf(`"tier-%d.export"`, tier))
	}
	names := "{" + strings.Join(quoted, ", ") + "}"
	switch {
	case s.Exceptions == ByRequest:
		return fmt.Sprintf("exceptions := %s if input.context.risk < %d\n", names, lowRisk(system))
	case s.Exceptions == ByLibrary:
		return fmt.Sprintf("exceptions contains name if {\n\tdata.libraries.risk.is_below(%d)\n\tsome name in %s\n}\n", lowRisk(system), names)
	case holdsExceptions(system):
		return "exceptions := " + names + "\n"
	}
	return ""
}

func (s Shape) mayExport(q question) bool {
	if s.Exceptions == Constant {
		return holdsExceptions(q.system)
	}
	return q.risk < lowRisk(q.system)
}
