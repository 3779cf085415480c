package why

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/phrase"
)

// localTime fails the story if there is no such zone.
func (t *teller) localTime() (now time.Time, isKnown bool) {
	given := cmp.Or(policies.Field(t.parameters, "timezone"), ast.Value(ast.String("UTC")))
	name, isText := given.(ast.String)
	zone, err := time.LoadLocation(string(name))
	if !isText || err != nil {
		t.IsNear = true
		return now, t.fail("the timezone "+phrase.Value(given)+" is not an IANA zone, such as Asia/Tokyo", Value{"timezone", given})
	}
	return t.Now().In(zone), true
}

func (t *teller) dayOfWeek() bool { return t.isNowListed("days", "Monday") }

func (t *teller) month() bool { return t.isNowListed("months", "January", "Jan", "1", "01") }

// isNowListed takes the layouts in which the parameter may spell the day or the month. The first is its name.
func (t *teller) isNowListed(parameter string, layouts ...string) bool {
	list, isGiven := t.parameter(parameter)
	if !isGiven {
		return false
	}
	now, isKnown := t.localTime()
	if !isKnown {
		return false
	}
	name := now.Format(layouts[0])
	is := fmt.Sprintf("it is %s in %s", name, now.Location())
	if policies.Field(t.parameters, "timezone") == nil {
		is += ` (no "timezone" is given)`
	}
	values := []Value{text("now", now.Format(time.RFC3339)), {parameter, list}}
	items, _ := policies.Items(list)
	miss := phrase.NearAny(ast.String(name), items)
	for _, item := range items {
		spelt := policies.Text(item.Value)
		if slices.ContainsFunc(layouts, func(layout string) bool { return strings.EqualFold(spelt, now.Format(layout)) }) {
			return t.pass(is, values...)
		}
		if spelt != "" && strings.HasPrefix(strings.ToLower(name), strings.ToLower(spelt)) {
			miss = phrase.Text(spelt) + " must be spelt out"
		}
	}
	return t.fail(fmt.Sprintf("%s, and the %s that match are %s", is, parameter, phrase.Value(list))+t.hint(miss), values...)
}

func (t *teller) timeRange() bool {
	now := t.Now()
	is := "it is " + phrase.Time(now)
	for _, end := range []struct {
		parameter       string
		isOutside       func(time.Time) bool
		inside, outside string
	}{
		{"start_time", now.Before, "after the start", "before the start"},
		{"end_time", now.After, "before the end", "after the end"},
	} {
		given := policies.Field(t.parameters, end.parameter)
		if given == nil || given.Compare(ast.String("")) == 0 {
			continue
		}
		values := []Value{text("now", now.UTC().Format(time.RFC3339)), {end.parameter, given}}
		instant, err := time.Parse(time.RFC3339, policies.Text(given))
		switch {
		case err != nil:
			t.IsNear = true
			return t.fail(fmt.Sprintf("%s is %s, which is not a time such as 2030-01-31T09:00:00Z", end.parameter, phrase.Value(given)), values...)
		case end.isOutside(instant):
			return t.fail(fmt.Sprintf("%s, which is %s of the range, %s", is, end.outside, phrase.Time(instant)), values...)
		}
		t.pass(fmt.Sprintf("%s, which is %s of the range, %s", is, end.inside, phrase.Time(instant)), values...)
	}
	return len(t.Checks) > 0 || t.pass("the range has no start and no end")
}
