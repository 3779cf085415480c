package cli

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"overrule/policies"
)

// These flags take only what is more than zero, since a limit of none would refuse everything.

type countFlag struct{ value *int }

func (countFlag) Type() string { return "number" }

func (f countFlag) String() string { return strconv.Itoa(*f.value) }

func (f countFlag) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil || n < 1 {
		return errors.New("expected a whole number, 1 or more")
	}
	*f.value = int(n)
	return nil
}

// revisionFlag is nil until it is given. It may be 0, which an empty workspace is at.
type revisionFlag struct{ value *int }

func (*revisionFlag) Type() string { return "revision" }

func (f *revisionFlag) String() string {
	if f.value == nil {
		return ""
	}
	return strconv.Itoa(*f.value)
}

func (f *revisionFlag) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil || n < 0 {
		return errors.New("expected a revision's number")
	}
	f.value = new(int(n))
	return nil
}

type sizeFlag[T int | int64] struct{ value *T }

func (sizeFlag[T]) Type() string { return "size" }

func (f sizeFlag[T]) String() string {
	return strings.ReplaceAll(policies.Bytes(int(*f.value)), " ", "")
}

var sizePattern = regexp.MustCompile(`^(\d{1,15}) ?(?i:(?:([kmg])i?)?b?)$`)

var unitShifts = map[string]int{"k": 10, "m": 20, "g": 30}

func (f sizeFlag[T]) Set(text string) error {
	match := sizePattern.FindStringSubmatch(text)
	if match == nil {
		return errors.New("expected a size such as 65536, 512KiB or 64MiB")
	}
	n, _ := strconv.ParseInt(match[1], 10, 64) // the pattern bounds it
	shift := unitShifts[strings.ToLower(match[2])]
	const largest = math.MaxInt64 >> 8 // leaves room for the limits that are multiples of this one
	if n < 1 || n > largest>>shift {
		return errors.New("the size is out of range")
	}
	*f.value = T(n << shift)
	return nil
}

type periodFlag struct{ value *time.Duration }

func (periodFlag) Type() string { return "duration" }

const day = 24 * time.Hour

func (f periodFlag) String() string {
	switch period := *f.value; {
	case period == 0:
		return ""
	case period%day == 0:
		return strconv.Itoa(int(period/day)) + "d"
	default:
		return period.String()
	}
}

func (f periodFlag) Set(text string) (err error) {
	*f.value, err = parsePeriod(text)
	return err
}

var longPeriod = regexp.MustCompile(`^(\d{1,4})([dw])$`)

// parsePeriod is time.ParseDuration, and days and weeks.
func parsePeriod(text string) (time.Duration, error) {
	period, err := time.ParseDuration(text)
	if match := longPeriod.FindStringSubmatch(text); match != nil {
		n, _ := strconv.Atoi(match[1]) // the pattern bounds it
		period = time.Duration(n) * day
		if match[2] == "w" {
			period *= 7
		}
		err = nil
	}
	if err != nil || period <= 0 {
		return 0, errors.New("expected a length of time such as 500ms, 12h or 30d")
	}
	return period, nil
}

// timeFlag is a time, given as such or as how long from now. With past set, it is how long ago.
type timeFlag struct {
	value *time.Time
	past  bool
}

func (*timeFlag) Type() string { return "when" }

func (f *timeFlag) String() string { return when(f.value, "") }

func (f *timeFlag) Set(text string) error {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if instant, err := time.Parse(layout, text); err == nil {
			f.value = &instant
			return nil
		}
	}
	period, err := parsePeriod(text)
	if err != nil {
		return errors.New("expected a length of time such as 30d or 12h, a date such as 2030-01-31, or an RFC 3339 time")
	}
	if f.past {
		period = -period
	}
	f.value = new(time.Now().Add(period))
	return nil
}
