// Package floors holds the tests of which package may import which.
package floors
