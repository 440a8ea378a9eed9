"""Fast, exact statistics for trees and timber."""
