"""What to cite."""

BSS = (
    "Malamos, N. and Koutsoyiannis, D. (2016). Bilinear surface smoothing for spatial "
    "interpolation with optional incorporation of an explanatory variable. Part 1: Theory. "
    "Hydrological Sciences Journal. doi:10.1080/02626667.2015.1051980"
)
BSS_APPLIED = (
    "Malamos, N. and Koutsoyiannis, D. (2016). Bilinear surface smoothing for spatial "
    "interpolation with optional incorporation of an explanatory variable. Part 2: Application to "
    "synthesized and rainfall data. Hydrological Sciences Journal. "
    "doi:10.1080/02626667.2015.1080826"
)
BROKEN_LINE = (
    "Malamos, N. and Koutsoyiannis, D. (2014). Broken line smoothing for data series "
    "interpolation by incorporating an explanatory variable with denser observations: application "
    "to soil-water and rainfall data. Hydrological Sciences Journal. "
    "doi:10.1080/02626667.2014.899703"
)
ROBUST_SPLINE = "Polgár, R. (2007). A generalized bilinear spline approximation."
ERROR_VARIANCE = (
    "Kyriakidis, P. C. and Goodchild, M. F. (2006). On the prediction error variance of three "
    "common spatial interpolation schemes. International Journal of Geographical Information "
    "Science 20(8), 823–855. doi:10.1080/13658810600711279"
)
