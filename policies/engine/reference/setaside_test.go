package reference_test

import (
	"regexp"
	"strings"
)

// reachesOut matches the cases that would use the network or the host. They are never run.
var reachesOut = regexp.MustCompile(`http\.send|net\.lookup_ip_addr|opa\.runtime|\$ref\\?"\s*:\s*\\?"[^#]`)

// setAside lists, by their reasons, the other cases of OPA's that are not run.
var setAside = map[string][]string{}

func (c opaCase) whySetAside() string {
	if reachesOut.MatchString(strings.Join(c.Modules, "\n") + c.Query) {
		return "it reaches the network or the host"
	}
	for reason, notes := range setAside {
		for _, note := range notes {
			if c.Note == note {
				return reason
			}
		}
	}
	return ""
}
