\name{simulated_scores}
\alias{simulated_scores}
\alias{simulated_hub}
\title{Made-up data for examples}
\description{
\code{simulated_scores} gives the log scores of three models, one better early in a season, one better
late and one steady. \code{simulated_hub} gives three models' weekly quantile forecasts, with what happened.
Both follow \code{set.seed}.
}
\usage{
simulated_scores(seasons = 5, weeks = 30)
simulated_hub(rounds = 16, locations = 3)
}
\arguments{
\item{seasons, weeks}{The number of seasons, and of weeks in each.}
\item{rounds, locations}{The number of weekly forecast rounds, and of locations.}
}
\value{A data frame; and a list of the data frames \code{forecasts} and \code{observations}.}
\examples{
head(simulated_scores())
lapply(simulated_hub(), head)
}
