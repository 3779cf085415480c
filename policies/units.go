package policies

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	sizePattern = regexp.MustCompile(`^(\d{1,15}) ?(?i:(?:([kmg])i?)?b?)$`)
	unitShifts  = map[string]int{"k": 10, "m": 20, "g": 30}
	longPeriod  = regexp.MustCompile(`^(\d{1,4})([dw])$`)
)

// ParseSize reads a number of bytes, which must be more than zero.
func ParseSize(text string) (int64, error) {
	match := sizePattern.FindStringSubmatch(text)
	if match == nil {
		return 0, errors.New("expected a size such as 65536, 512KiB or 64MiB")
	}
	n, _ := strconv.ParseInt(match[1], 10, 64) // the pattern bounds it
	shift := unitShifts[strings.ToLower(match[2])]
	const largest = math.MaxInt64 >> 8 // leaves room for the limits that are multiples of this one
	if n < 1 || n > largest>>shift {
		return 0, errors.New("the size is out of range")
	}
	return n << shift, nil
}

// Day is the unit d of ParsePeriod.
const Day = 24 * time.Hour

// ParsePeriod is time.ParseDuration, and days and weeks. It takes only what is more than zero.
func ParsePeriod(text string) (time.Duration, error) {
	period, err := time.ParseDuration(text)
	if match := longPeriod.FindStringSubmatch(text); match != nil {
		n, _ := strconv.Atoi(match[1]) // the pattern bounds it
		period = time.Duration(n) * Day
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
