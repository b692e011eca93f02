\name{static_case}
\alias{static_case}
\alias{prescribe}
\alias{read_case}
\alias{phantom_case}
\alias{goals}
\alias{goals<-}
\alias{dose_matrix}
\alias{StaticCase-class}
\title{Cases for Static Planning}
\description{
A dose matrix with structures and their dose-volume goals, from R data, from files, or from the
built-in phantom.
}
\usage{
static_case(dose_matrix, voxel_labels = NULL, prescription = NULL,
  voxel_volumes = NULL, fractions = 1L, max_weight = NULL, name = "")
prescribe(name, goals = character(), dose = NULL, label = NULL, voxels = NULL, ...)
read_case(path, prescription = NULL, skip_absent = FALSE)
phantom_case(seed = 0L)
goals(case, structure = NULL)
goals(case, structure) <- value
dose_matrix(case)
}
\arguments{
  \item{dose_matrix}{Dose per fraction and unit weight, with a row for each voxel and a column
    for each beam; dense or sparse.}
  \item{voxel_labels}{For each voxel, its structure's label or name. Not needed if structures
    list their \code{voxels}.}
  \item{prescription}{A file; or, for \code{static_case}, a list of \code{prescribe()} entries,
    or a data frame with a row for each \code{goal}, a column \code{name}, and other arguments
    of \code{prescribe} as columns.}
  \item{voxel_volumes}{In cc: one number, or one for each voxel.}
  \item{fractions}{How many times the beams are delivered.}
  \item{max_weight}{An upper bound on beam weights.}
  \item{name}{The name of the case or structure.}
  \item{goals, value}{Goals as text, such as \code{"D95\% >= 60 Gy"}, \code{"V20Gy <= 30\%"} or
    \code{"Dmax < 45 Gy (hard)"}.}
  \item{dose}{The prescribed dose in Gy, which makes the structure a target.}
  \item{label}{Its value in \code{voxel_labels}; by default its name.}
  \item{voxels}{Its rows of the dose matrix, as numbers from 1 or a logical vector.}
  \item{...}{\code{is_target}, \code{w_under}, \code{w_over} or \code{objective}, as in a
    prescription file.}
  \item{path}{Anything that \code{dcplan plan} reads.}
  \item{skip_absent}{Whether goals on structures that the case lacks are listed in a plan's
    \code{not_judged}. Otherwise they are an error.}
  \item{seed}{Varies the phantom.}
  \item{case}{A static case.}
  \item{structure}{The name of a structure.}
}
\value{
A case, for \code{\link{plan_treatment}}. \code{goals} gives a data frame of all goals, or those
of one structure as text. Assigning to it changes no other copy of the case.
}
\examples{
influence <- rbind(c(1, 0.8), c(0.8, 1), c(0.6, 0.1))
case <- static_case(influence, c("PTV", "PTV", "Cord"), list(
  prescribe("PTV", "Dmin >= 57 Gy", dose = 60),
  prescribe("Cord", "Dmax <= 20 Gy")
))
goals(case, "Cord") <- "Dmax <= 15 Gy"
case
plan_treatment(case)
}
